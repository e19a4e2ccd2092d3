"""Reads the scores that `evaluate --json` and sweeps have saved, to compare them with no coding."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from licjax.errors import LicjaxError
from licjax.evaluation.classical import Rival
from licjax.evaluation.cost import Cost
from licjax.evaluation.curves import Curve, Point
from licjax.evaluation.families import Origin
from licjax.evaluation.scoring import scores_from_json
from licjax.files import read_bytes


class SavedSetting(NamedTuple):
    """Stands in for a codec whose scores are all that is left of it."""

    label: str
    source: str = ""
    quality: float | None = None
    spent_effort: int | None = None
    cost: Cost | None = None


class Saved:
    """Holds the scores of several files, which must be of the same pictures."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.points, self.origins, self.notices = list[Point](), list[Origin](), list[str]()
        self.rivals, self.published = list[tuple[Rival, list[Point]]](), list[Curve]()
        self.pictures: dict[str, Any] = {}
        """What the files say of the test set."""
        results = []
        for path in paths:
            try:
                results += [(path, x, _read_result(x)) for x in self._add(path, json.loads(read_bytes(path)))]
            except LicjaxError:
                raise
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                remedy = "give a file from licjax evaluate --json, and published curves with --reference"
                raise LicjaxError(f"{path}: it holds no scores; {remedy}") from None
        if not results:
            raise LicjaxError(f"{paths[0]}: its run was not scored; give the results of one that was")
        for path, result, (origin, point) in results:
            kin = [(x, other) for _, x, (other, _) in results if other.family == origin.family]
            self.origins.append(origin := self._told_apart(origin, result, kin, path))
            self.points.append(point._replace(setting=point.setting._replace(source=origin.source)))

    def _told_apart(self, origin: Origin, result: Any, kin: list[tuple[Any, Origin]], path: Path) -> Origin:
        """Renames a result by what differs within its family: tuning, effort, code, or else its file."""
        differing = [key for key in ("tune", "effort") if len({x.get(key) for x, _ in kin}) > 1]
        suffix = "".join(f", {key}={result.get(key)}" for key in differing)
        codes = {x.code: x.source for _, x in reversed(kin)}
        is_taken = any(x.source == origin.source + suffix and x.digest != origin.digest for x in self.origins)
        return dataclasses.replace(
            origin,
            source=origin.source + f" in {path}" * is_taken + suffix,
            family=origin.family + suffix,
            curve=origin.curve and origin.curve + suffix,
            version=codes[origin.code] if len(codes) > 1 else origin.version,
        )

    def _add(self, path: Path, document: dict[str, Any]) -> list[dict[str, Any]]:
        """Takes all but the models' results, which it returns."""
        if not (results := document.get("results", [document])):  # A sweep has not scored this run.
            return []
        pictures = {"names": [[x["name"], x["pixels"]] for x in results[0]["images"]]}
        if run := document.get("run"):
            pictures |= {"grey": run["grey"], "pictures": run["eval_data"]}
        pictures |= {key: document[key] for key in ("grey", "pictures", "are_kodak") if key in document}
        if any(self.pictures.setdefault(key, x) != x for key, x in pictures.items()):
            raise LicjaxError(f"{path}: it scores other pictures than the files before it; report it apart")
        self.notices += document.get("notices", ())
        if "points" in document and "rivals" not in document:
            self.notices.append(f"{path}: an earlier licjax saved it, so only its models' scores are shown")
        for stored in document.get("rivals", ()):
            notes = [rival.note for rival, _ in self.rivals if rival.name == stored["name"]]
            if stored["note"] not in notes:
                rival = Rival(
                    stored["name"] + f" in {path}" * bool(notes), stored["note"], (), stored["lossless"]
                )
                points = [Point(SavedSetting(x["label"]), scores_from_json(x)) for x in stored["points"]]
                self.rivals.append((rival, points))
        self.published += [
            x for y in document.get("published", ()) if (x := Curve(**y)) not in self.published
        ]
        return results


def _read_result(result: dict[str, Any]) -> tuple[Origin, Point]:
    name, scores = result["model"], scores_from_json(result)
    plain = {"source": name, "family": name, "digest": result.get("fingerprint", name)}
    origin = Origin(**result.get("origin") or plain | {"lossless": all(x.is_exact for x in scores)})
    label = result.get("label") or name + f", quality {result.get('quality')}" * bool(result.get("quality"))
    cost = Cost(**result["cost"]) if "cost" in result else None
    return origin, Point(SavedSetting(label, name, result.get("quality"), result.get("effort"), cost), scores)
