"""Print a measurement beside its target."""


def report(what, value, detail="", least=None, most=None):
    verdict = ""
    if least is not None or most is not None:
        met = (least is None or value >= least) and (most is None or value <= most)
        limits = {">=": least, "<=": most}
        target = ", ".join(f"{sign} {x:g}" for sign, x in limits.items() if x is not None)
        verdict = f"target {target}: {'met' if met else 'MISSED'}"
    print(f"{what:<58} {value:>9.3g}  {verdict:<24} {detail}", flush=True)
