"""The mathematics, on numpy and scipy alone.

Notation: a unit is sampled with design weight d and stands in the sample `copies` times (once in the real sample,
otherwise in a replicate). A step turns incoming weights w into outgoing weights w'. u and u' are an estimate's
derivatives in w and w', t its derivative in the copies, and r marks the respondents.
"""
