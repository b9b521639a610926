"""What the tests of every filter read from its columns."""

import streamfilt as sf


def alarms(columns):
    """Where the alarms place their changes."""
    return columns["change"][columns["change"] >= 0].tolist()


def likelihood(model, ys):
    """Of a fresh filter, by the public interface alone."""
    return sf.build(model.spec).update_many(ys)["log_pred"].sum()
