"""One self-contained HTML page for one result or several."""

import html
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._results.record import Record
from ._html import bullets, plot, table, text
from ._stories.by_kind import story_of
from ._story import Table

SYNTHETIC = "These numbers rest on a synthetic region. They are made up, and describe no real place."
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(results: Sequence[Record], title: str = "", lines: Sequence[str] = ()) -> str:
    """The report. With a `title`, the page opens with it and with `lines`, and the results follow in turn."""
    parts = [_article(result, "h2" if title else "h1") for result in results]
    if title:
        synthetic = any(result.summary["about"].get("synthetic") for result in results)
        parts.insert(0, f"<header><h1>{text(title)}</h1>{_synthetic(synthetic)}{bullets(lines)}</header>")
    provenance = results[-1].summary["provenance"]
    versions = ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{html.escape(title or _context(results[0].summary))}</title>"
        f"<style>{Path(__file__).with_suffix('.css').read_text('utf-8')}</style></head>\n"
        f'<body><main class="vaxjax">{"".join(parts)}'
        f"<footer>Made on {text(provenance['created'][:10])} with {text(versions)}.</footer>"
        "</main></body></html>\n"
    )


def _article(result: Record, heading: str) -> str:
    summary, story = result.summary, story_of(result)
    synthetic, problems = bool(summary["about"].get("synthetic")), summary["problems"]
    warnings = [warning for warning in result.warnings if warning not in problems]
    parts = [
        f'<p class="context">{text(_context(summary))}</p>',
        f'<{heading} class="finding">{text(story.finding)}</{heading}>',
        problems and f'<div class="notice grave"><b>Do not rely on this result.</b>{bullets(problems)}</div>',
        _synthetic(synthetic),
        (description := summary["about"].get("description")) and f"<p>{text(description)}</p>",
        bullets([*story.details, *_pointer(len(warnings))]),
        story.plots and f'<div class="plots">{"".join(plot(item, synthetic) for item in story.plots)}</div>',
        *(f"<h2>{text(item.title)}</h2>{table(item)}" for item in story.tables if not item.frame.empty),
        warnings and f'<h2>Warnings</h2><div class="notice">{bullets(warnings)}</div>',
        _settings(summary),
        _sources(summary["provenance"]),
    ]
    return "<article>" + "\n".join(part for part in parts if isinstance(part, str)) + "</article>"


def _context(summary: dict[str, Any]) -> str:
    about = summary["about"]
    region = about.get("region") and about["region"] + (" (synthetic)" if about.get("synthetic") else "")
    return " · ".join(
        filter(None, (about.get("title"), f"vaxjax {summary['command']}", summary["model"], region))
    )


def _synthetic(synthetic: bool) -> str:
    return f'<p class="notice">{SYNTHETIC}</p>' if synthetic else ""


def _pointer(warnings: int) -> list[str]:
    if not warnings:
        return []
    return ["Read the warning below." if warnings == 1 else f"Read the {warnings} warnings below."]


def _settings(summary: dict[str, Any]) -> str:
    defined, provenance = summary["definitions"].get("parameters", {}), summary["provenance"]
    rows = [
        (name, value, defined.get(name, {}).get("unit", ""), defined.get(name, {}).get("doc", ""))
        for name, value in summary["parameters"].items()
    ]
    parameters = pd.DataFrame(rows, columns=["Parameter", "Value", "Unit", "Meaning"], dtype=object)
    tables = (
        (Table("Parameters", parameters), 8),
        (Table("Options", _pairs("Key", summary["settings"])), 8),
        (Table("Diagnostics", _pairs("Diagnostic", summary["diagnostics"])), 4),
    )
    if provenance["not_replayable"]:
        replay = "This result cannot be replayed. " + " ".join(provenance["not_replayable"])
    else:
        replay = f"To replay this result, run `vaxjax {summary['command']} scenario.toml` in its folder."
    folded = "".join(
        f"<details{' open' * (index == 0)}><summary>{item.title}</summary>"
        f"{table(item, digits, 500)}</details>"
        for index, (item, digits) in enumerate(tables)
        if not item.frame.empty
    )
    return f'<h2>Settings</h2><p class="caption">{text(replay)}</p>{folded}'


def _pairs(kind: str, values: dict[str, Any]) -> pd.DataFrame:
    def flat(prefix: str, value: Any) -> list[tuple[str, Any]]:
        if not isinstance(value, dict):
            return [(prefix, value)]
        return [pair for name, item in value.items() for pair in flat(f"{prefix}.{name}".lstrip("."), item)]

    return pd.DataFrame(flat("", values), columns=[kind, "Value"], dtype=object)


def _sources(provenance: dict[str, Any]) -> str:
    credits = provenance["credits"]
    files = "".join(
        f'<li>{text(name)}<br><span class="sum">SHA-256 {text(checksum)}</span></li>'
        for name, checksum in provenance["checksums"].items()
    )
    listing = f"<details><summary>Files</summary><ul>{files}</ul></details>" if files else ""
    return f"<h2>Sources</h2>{bullets(credits)}{listing}" if credits or files else ""
