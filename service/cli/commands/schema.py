"""pumpwright schema"""

import json
from typing import Annotated

import typer


def command(
    overrides: Annotated[
        bool, typer.Option("--overrides", help="Of the overrides file instead.")
    ] = False,
) -> None:
    """Print the site file's JSON Schema, for editors.

    Save it as site.schema.json, and start the site file with: #:schema ./site.schema.json
    """
    from ...overrides.file import OverridesFile
    from ...site.root import SiteConfig
    from ...site.schema import json_schema

    print(json.dumps(json_schema(OverridesFile if overrides else SiteConfig), indent=2))
