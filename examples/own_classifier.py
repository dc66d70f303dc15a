"""Scores a scikit-learn pipeline of your own on rtsync's trials, leaving each run out in turn.

    python examples/own_classifier.py T1,T2 0.8,3.8 run1.edf run2.edf run3.edf

The arguments are the events, the span in seconds after each, and two or more recordings.
"""

import sys

from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

import rtsync

events, span, *files = sys.argv[1:]
settings = rtsync.Settings(bands=["alpha", "beta"], measures=["plv", "power"])
trials = rtsync.trials(files, settings, events=events, span=span)
print(trials.summary)

# The features are chosen inside the pipeline, and so anew in each fold. Choosing them once, on all trials,
# would find a difference even in noise.
best = SelectKBest(k=min(10, len(trials.feature_names)))
pipeline = make_pipeline(best, LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"))
scores = cross_val_score(pipeline, trials.features, trials.labels, groups=trials.runs, cv=LeaveOneGroupOut())
print(f"accuracy {scores.mean():.0%}, and in each run", *(f"{score:.0%}" for score in scores))

best.fit(trials.features, trials.labels)
print("the most telling feature is", trials.feature_names[best.scores_.argmax()])
