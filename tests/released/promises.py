"""Which changes to a surface would break a program that was written against it."""

from math import inf


def broken(released, today):
    """A line for each entry that is gone, has changed, or is newly demanded."""
    faults = []
    for name, old in released.items():
        if (new := today.get(name)) is None:
            faults.append(f"{name}: is gone")
            continue
        faults += [
            f"{name}: {fact} was {old.get(fact)}, is {new.get(fact)}"
            for fact in sorted(old.keys() | new.keys())
            if not _kept(fact, old, new)
        ]
    for name in sorted(today.keys() - released.keys()):
        # A new field of an event is given to a program, not asked of it.
        demanded = today[name].get("required") and "gives" not in today[name]
        if demanded and name.rpartition(" ")[0] in released:
            faults.append(f"{name}: is new and required")
    return faults


def _kept(fact, old_facts, new_facts):
    old, new = old_facts.get(fact), new_facts.get(fact)
    match fact:
        case "required":
            return old or not new
        case "multiple":
            return new or not old
        case "default":
            return old_facts.get("required") or (fact in new_facts and holds(old, new))
        case "has":
            return set(old or ()) <= set(new or ())
        case "is":  # of a value that was only seen as null, nothing is known
            return not old or old == new
        case "takes":
            return old and new and _accepts(old, new)
        case "gives":
            return old and new and old.keys() == new.keys() and _accepts(old, new)
        case "positional":
            return old is not None and new is not None and _positions_kept(old, new)
        case "keywords":
            return old is not None and new is not None and _keywords_kept(old, new)
    return old == new


def holds(old, new):
    """Whether two JSON values are equal, but for keys that were added."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and holds(value, new[key]) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list | tuple):
        return len(old) == len(new) and all(map(holds, old, new))
    return old == new


def _accepts(old, new):
    """Whether the new type allows every value that the old one did."""
    return all(kind in new and _no_narrower(limits, new[kind]) for kind, limits in old.items())


def _no_narrower(old, new):
    def lowest(limits):
        return max((limits.get("ge", -inf), 0), (limits.get("gt", -inf), 1))

    def highest(limits):
        return min((limits.get("le", inf), 1), (limits.get("lt", inf), 0))

    def kept(name, limit):
        match name:
            case "ge" | "gt":
                return lowest(new) <= lowest(old)
            case "le" | "lt":
                return highest(new) >= highest(old)
            case "choices":
                return name in old and set(old[name]) <= set(limit)
            case "of":
                return name in old and _accepts(old[name], limit)
            case "min_length":
                return limit <= old.get(name, 0)
            case "max_length":
                return limit >= old.get(name, inf)
        return old.get(name) == limit

    return all(kept(name, limit) for name, limit in new.items())


def _positions_kept(old, new):
    return (
        len(old) <= len(new)
        and all(holds(was, now[: len(was)]) for was, now in zip(old, new, strict=False))
        and all(len(each) == 2 or each == ["*"] for each in new[len(old) :])
    )


def _keywords_kept(old, new):
    kept = all(name in new and holds(was, new[name][: len(was)]) for name, was in old.items())
    return kept and all(new[name] or name == "**" for name in new.keys() - old.keys())
