"""From the user's files to one location problem in local km, fixed before any model is tried."""

from explorer.study.preparation import prepare_study
from explorer.study.study import Study, StudyRecord

__all__ = ["Study", "StudyRecord", "prepare_study"]
