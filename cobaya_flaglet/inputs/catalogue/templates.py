"""`catalogue.templates`: columns, such as the PSF's ellipticity, that the shapes should not follow."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from cobaya_flaglet.support.settings import Section

MOST_TEMPLATES = 8
_PREFIX = "templates."


@dataclass(frozen=True)
class Template:
    """A spin-2 field. `roles` name its real and imaginary parts among the values read; None stands for 0."""

    name: str
    roles: tuple[str | None, str | None]
    remove: bool


def is_template(role: str) -> bool:
    return role.startswith(_PREFIX)


def read_templates(
    section: Section, signs: Mapping[str, float]
) -> tuple[list[Template], dict[str, str], dict[str, float]]:
    """The templates, the column of each of their roles, and the sign that a role takes unless it has its own.

    A pair of columns takes the `signs` of the shapes' e1 and e2. A single column makes two templates, since
    it may leak into either component.
    """
    templates, columns, inherited = [], {}, {}
    for name in section.values:
        if not re.fullmatch(r"[A-Za-z]\w*", str(name)) or name in ("EE", "BB", "EB"):
            raise section.error(name, "cannot name a template. Use a word such as psf.")
        own = section.section(name).allow("e1", "e2", "column", "remove", "sentinels")
        role, remove = f"{_PREFIX}{name}.", own.flag("remove")
        if ("column" in own) == ("e1" in own or "e2" in own):
            raise own.error("", "needs either the columns e1 and e2, or a single column. Give one of them.")
        if "column" in own:
            columns[f"{role}column"] = own.text("column")
            templates.append(Template(f"{name}_e1", (f"{role}column", None), remove))
            templates.append(Template(f"{name}_e2", (None, f"{role}column"), remove))
            continue
        for key in ("e1", "e2"):
            columns[role + key], inherited[role + key] = own.text(key), signs[key]
        templates.append(Template(name, (f"{role}e1", f"{role}e2"), remove))
    if len({template.name for template in templates}) < len(templates):
        raise section.error("", "has one name twice, as a single column adds _e1 and _e2. Rename one.")
    if len(templates) > MOST_TEMPLATES:
        raise section.error(
            "",
            f"makes {len(templates)} templates, beyond the limit of {MOST_TEMPLATES}. Take a few at a time.",
        )
    return templates, columns, inherited
