"""KataGo's commands for the rules: https://github.com/lightvector/KataGo/blob/master/docs/GTP_Extensions.md

Only the ko rule and the compensation for a handicap follow them. The count is always by area.
"""

import json
from typing import Any

from sparring._support.errors import InputError
from sparring.arena import GoSession

_UNCOMPENSATED = {"N": 0, "N-1": 1, "0": None}  # handicap stones for which White gets no point; None is all
_KO_RULES = {"SIMPLE": "simple", "POSITIONAL": "positional", "SITUATIONAL": "positional"}
_BONUS_BY_NAME = {
    **dict.fromkeys(("chinese", "chinese-kgs", "chinese-ogs"), "N"),
    **dict.fromkeys(("aga", "bga", "aga-button"), "N-1"),
    **dict.fromkeys(("japanese", "korean", "new-zealand", "tromp-taylor", "stone-scoring"), "0"),
}
_FIXED = {"friendlyPassOk": True, "hasButton": False, "scoring": "AREA", "suicide": False, "tax": "NONE"}


def rules_text(session: GoSession) -> str:
    """The rules that are really played."""
    bonus = next(name for name, count in _UNCOMPENSATED.items() if count == session.uncompensated)
    rules = _FIXED | {"ko": session.game.options["ko"].upper(), "whiteHandicapBonus": bonus}
    return json.dumps(rules, separators=(",", ":"), sort_keys=True)


def set_rules(session: GoSession, first: str, *rest: str) -> None:
    text = " ".join([first, *rest])
    if bonus := _BONUS_BY_NAME.get(text.lower().replace("_", "-")):
        return _set(session, {"whiteHandicapBonus": bonus})
    try:
        rules = json.loads(text)
    except (ValueError, RecursionError):
        rules = None
    if not isinstance(rules, dict):
        raise InputError("unknown rules")
    return _set(session, rules)


def set_rule(session: GoSession, name: str, value: str) -> None:
    _set(session, {name: value})


def _set(session: GoSession, rules: dict[str, Any]) -> None:
    rules = json.loads(rules_text(session)) | rules
    ko, bonus = (str(rules.pop(name)).upper() for name in ("ko", "whiteHandicapBonus"))
    if ko not in _KO_RULES or bonus not in _UNCOMPENSATED or rules.keys() - _FIXED.keys():
        raise InputError("unknown rules")
    if _KO_RULES[ko] != session.game.options["ko"]:
        session.set_ko(_KO_RULES[ko])
    session.uncompensated = _UNCOMPENSATED[bonus]
