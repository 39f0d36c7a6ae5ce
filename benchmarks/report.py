"""Print a measurement beside its target."""


def report(what, value, detail="", least=None, most=None):
    verdict = ""
    if least is not None or most is not None:
        met = value >= least if most is None else value <= most
        target = f">= {least:g}" if most is None else f"<= {most:g}"
        verdict = f"target {target}: {'met' if met else 'MISSED'}"
    print(f"{what:<58} {value:>9.3g}  {verdict:<24} {detail}", flush=True)
