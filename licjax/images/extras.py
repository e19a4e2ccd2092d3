"""What phones store beside a photo, known by the words that announce it."""

import re

from licjax.images.picture import Loss, LostExtra

FRAMES_DROPPED = Loss("kept one frame and dropped the others")

_SIGNS = {
    "HDR gain map": rb"hdrgm:|(?i:hdrgainmap)|iso:ts:21496|Semantic(?:=.|>)GainMap|\0\0tmap|^jhgm$",
    "depth map": rb"GDepth:|depthData|DepthMap|Semantic(?:=.|>)Depth|auxid:2|auxiliary:depth",
    "portrait matte": rb"(?i:portraiteffectsmatte|semantic\w{1,20}matte)",
    "motion clip": rb"ftyp(?:mp4|iso|qt  )|MotionPhoto_Data|(?:MotionPhoto|MicroVideo)(?:=.|>)1|^mpvd$",
}


def extras_in(*evidence: bytes) -> tuple[str, ...]:
    return tuple(
        LostExtra(f"dropped its {name}")
        for name, sign in _SIGNS.items()
        if any(re.search(sign, data) for data in evidence)
    )
