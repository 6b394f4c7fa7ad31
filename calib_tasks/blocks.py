"""The Prefect block. Servers and workers import this module as they start, so it stays light."""

from typing import Self

from prefect.blocks.core import Block
from pydantic import ConfigDict, Field, SecretStr, field_validator, model_validator

from calib_tasks.locations import shown_location

__all__ = ["CalibStore"]


class CalibStore(Block):
    """Where calib-tasks publishes, with the credentials for S3. They also serve a recipe's s3:// inputs.

    Example:
        Publish to the block that was saved as `production`:
        ```python
        from calib_tasks.flow import weighting_flow

        weighting_flow("recipe.yaml", store="block://production")
        ```
    """

    _block_type_name = "Calib Store"
    _block_type_slug = "calib-store"

    model_config = ConfigDict(hide_input_in_errors=True)

    location: str = Field(min_length=1, description="A folder, or s3://bucket/folder.")
    access_key_id: SecretStr | None = Field(default=None, description="Without it, the environment's is used.")
    secret_access_key: SecretStr | None = Field(default=None, description="Goes with the access key id.")
    session_token: SecretStr | None = Field(default=None, description="For temporary credentials.")
    endpoint_url: str | None = Field(default=None, description="For an S3 server that is not Amazon's.")
    region: str | None = Field(default=None, description="The bucket's region.")

    @field_validator("location", "endpoint_url")
    @classmethod
    def _without_credentials(cls, url: str | None) -> str | None:
        if url and shown_location(url) != url:
            raise ValueError("this field is not secret, so it may hold neither credentials nor a query")
        return url

    @model_validator(mode="after")
    def _whole_key(self) -> Self:
        if bool(self.access_key_id) != bool(self.secret_access_key):
            raise ValueError("give both access_key_id and secret_access_key, or neither")
        return self

    @property
    def storage_options(self) -> dict[str, object]:
        """As s3fs takes them, with the secrets in plain text."""
        secrets = {"key": self.access_key_id, "secret": self.secret_access_key, "token": self.session_token}
        options: dict[str, object] = {name: secret.get_secret_value() for name, secret in secrets.items() if secret}
        if self.endpoint_url:
            options["endpoint_url"] = self.endpoint_url
        if self.region:
            options["client_kwargs"] = {"region_name": self.region}
        return options
