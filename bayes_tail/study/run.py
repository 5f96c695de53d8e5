"""A study that is being run."""

from bayes_tail.study.runner import StudyRun as StudyRun
