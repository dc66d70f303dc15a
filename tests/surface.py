"""Describes the interface of the rtsync that is imported. Run under a release, it prints that release's record."""

import inspect
import json
from importlib import import_module
from pathlib import Path

import rtsync

STORED = Path(__file__).parent / "releases" / "3962e2b"
# A model inherits pydantic's methods, which are not ours to promise.
MODEL = "accuracy chance p_value confusion classes span settings channels feature_names predict probabilities save"


def signature(function):
    """Each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(prefix, kind, names):
    for name in names:
        member = getattr(kind, name, None)
        yield f"{prefix}.{name}", signature(member) if inspect.isfunction(member) else None


def python_names():
    """Every public function, method and attribute, with its parameters if it has any."""
    sim = rtsync.simulate.Simulator(seed=0)
    data = sim.read(2000)
    proc = rtsync.Processor(sim.sfreq, sim.ch_names)
    things = {
        "Simulator": sim,
        "Processor": proc,
        "Health": proc.health,
        "Frames": proc.push(data),
        "Frame": rtsync.Frame,
        "Subscription": import_module(rtsync.subscribe.__module__).Subscription,
        "BandDesign": rtsync.design(250)[0],
        "CoherenceMap": rtsync.coherence_map(*data.T[:2], 250, (8, 12)),
        "Modes": rtsync.emd(data[:, 0], 250),
        "Trials": rtsync.trials(STORED / "input.csv", events="together,apart", span=(1, 4.5)),
    }
    names = {name: signature(getattr(rtsync, name)) for name in rtsync.__all__ if name != "Settings"}
    names["Simulator"] = signature(type(sim))
    names |= members("Settings", rtsync.Settings, ["replace", "window_of"])
    model = rtsync.load_model(STORED / "model.json")
    names |= members("Model", type(model), [name for name in MODEL.split() if hasattr(model, name)])
    for prefix, thing in things.items():
        public = [name for name in dir(thing) if not name.startswith("_")]
        names |= members(prefix, thing if isinstance(thing, type) else type(thing), public)
    return names


def flags(commands):
    """For each command, its arguments, and each flag with whether it takes a value and may be repeated."""
    return {
        name: {
            flag: [not getattr(parameter, "is_flag", False), parameter.multiple, parameter.required]
            for parameter in import_module(f"rtsync.cli.{name}").command.params
            for flag in parameter.opts
            if flag.startswith("-")
        }
        for name in commands
    }


def outputs():
    """What the stored model makes of the stored input."""
    model = rtsync.load_model(STORED / "model.json")
    trials = rtsync.trials(STORED / "input.csv", model.settings, events=model.classes, span=model.span)
    return {
        "labels": trials.labels.tolist(),
        "times": trials.times.tolist(),
        "features": trials.features.round(6).tolist(),
        "probabilities": model.probabilities(trials).astype(float).round(6).tolist(),
    }


if __name__ == "__main__":
    record = {
        "python": python_names(),
        "flags": flags(import_module("rtsync.cli")._COMMANDS),
        "settings": rtsync.Settings().model_dump(mode="json"),
        "simulated": rtsync.simulate.Simulator(seed=7).read(3000)[::500, [0, 8, 10]].tolist(),
        "trials": outputs(),
    }
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()) + "\n}")
