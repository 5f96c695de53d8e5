from bayes_tail.applications import *  # noqa: F403
