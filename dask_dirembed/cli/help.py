"""Print `--help` as plain sections. Typer's tables cramp the text at 80 columns."""

from typing import Any

from typer.core import TyperCommand

_SECTIONS = (
    "Options",
    "Input",
    "Text files",
    "Method",
    "Picture",
    "Following",
    "Solver",
    "Compute",
    "Run",
)


class SectionedHelp(TyperCommand):
    """A command whose help groups the flags under the headings of `_SECTIONS`, in that order."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(str(x.metavar) for x in self.params if _is_argument(x)), "[OPTIONS]"]

    def sections(self, ctx: Any) -> dict[str, list[Any]]:
        """Return each section's flags with their help."""
        sections: dict[str, list[Any]] = {name: [] for name in ("Arguments", *_SECTIONS)}
        for parameter in self.get_params(ctx):
            if _is_argument(parameter):
                sections["Arguments"].append((parameter.metavar, vars(parameter)["help"]))
            elif record := parameter.get_help_record(ctx):
                sections[getattr(parameter, "rich_help_panel", None) or "Options"].append(record)
        return sections

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for name, records in self.sections(ctx).items():
            if records:
                with formatter.section(name):
                    formatter.write_dl(records, col_max=24)


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")
