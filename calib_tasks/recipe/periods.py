"""What a recipe must say for its samples to be linked from one period to the next."""

from calib_tasks.recipe.design import Design

IF_INDEPENDENT = (
    "If the samples were drawn independently, say so: `independent_periods: true` in the recipe, or "
    "`independent=True` to `combine`."
)


def obstacle_to_linking(design: Design, has_id: bool, has_response: bool) -> str | None:
    if design.replicate_weights is not None:
        return "supplied replicate weights do not tell which PSUs two samples share"
    if design.joint_probabilities is not None:
        return "joint probabilities describe one sample, and not how two overlap"
    if has_id:
        return None
    if not design.clusters:
        return "it has no `sample.id` by which to match its units"
    if len(design.corrections) > len(design.clusters) or (has_response and (design.corrections or design.certainty)):
        return "its finite population correction needs a `sample.id` by which to match the units within PSUs"
    return None
