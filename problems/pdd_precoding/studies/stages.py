"""A design's stages under labels that match them across drops."""

from collections import Counter

from pdd_precoding.model.design import Design, StageRecord


def labelled_stages(design: Design) -> dict[str, StageRecord]:
    """By name. A stage that runs again is `name_2`, and so on."""
    runs: Counter[str] = Counter()
    labelled = {}
    for stage in design.stages:
        runs[stage.name] += 1
        labelled[stage.name + f"_{runs[stage.name]}" * (runs[stage.name] > 1)] = stage
    return labelled
