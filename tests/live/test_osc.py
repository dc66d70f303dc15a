import socket
import threading
from contextlib import closing

import numpy as np
import pytest
from pythonosc.dispatcher import Dispatcher
from pythonosc.osc_message import OscMessage
from pythonosc.osc_server import BlockingOSCUDPServer

from rtsync.live.feedback.readout import FeedbackPlan
from rtsync.live.feedback.rule import Goal
from rtsync.live.sinks.osc import OscSender, parse_target
from tests.oracles import names, noise
from tests.publishing import session
from tests.rig import Client, amplifier, running, send, streaming, until


def test_a_real_server_hears_the_outlets_values_in_small_datagrams(name):
    heard, sizes, dispatcher = [], [], Dispatcher()
    dispatcher.set_default_handler(lambda address, *values: heard.append((address, values)))

    class Server(BlockingOSCUDPServer):
        def verify_request(self, request, address):
            sizes.append(len(request[0]))
            return super().verify_request(request, address)

    source = amplifier(name, names(32))
    with Server(("127.0.0.1", 0), dispatcher) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            sender = OscSender(parse_target(f"127.0.0.1:{server.server_address[1]}"), name)
            with closing(sender), running(name, [sender], stream=name, window=0.5, groups={"my pair": "ch0-ch1"}):
                client = Client(f"{name}-plv")
                with streaming(source, noise(1000, 32)):
                    until(lambda: client.pull() and np.isfinite(client.values[-3:]).all())
                until(lambda: any(values[0] > client.stamps[-2] for a, values in heard if a.endswith("alpha")))
        finally:
            server.shutdown()
    pieces = [values for address, values in heard if address == f"/{name}/plv/alpha" and values[0] == client.stamps[-2]]
    assert [piece[1] for piece in pieces] == [0, *np.cumsum([len(piece) - 2 for piece in pieces[:-1]])]
    assert [value for piece in pieces for value in piece[2:]] == client.values[-2].tolist()
    assert (f"/{name}/plv/alpha/my_pair", (float(client.values[-2, 0]),)) in heard
    labels = {values[0]: values[1:] for address, values in heard if address == f"/{name}/pairs"}
    electrodes = [label for first in sorted(labels) for label in labels[first]]
    assert [f"alpha:{a}-{b}" for a, b in zip(electrodes[::2], electrodes[1::2], strict=True)] == client.labels
    assert len(pieces) > 1
    assert max(sizes) <= 1200


def test_plain_messages_have_only_the_types_that_every_receiver_knows(name):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(30)
        sender = OscSender(parse_target(f"127.0.0.1:{receiver.getsockname()[1]}"), name, plain=True)
        settings = {"measures": "plv,power", "groups": {"g": "C3-C4"}, "rate": 1}
        plan = FeedbackPlan("g", Goal(baseline=2))
        with closing(sender), session(name, ["C3", "C4"], feedback=plan, sinks=[sender], **settings) as run:
            run.push(noise(2000, 2))
            heard, tags, rewards = {}, set(), 0
            while rewards < 8:
                datagram = receiver.recv(2000)
                message = OscMessage(datagram)
                heard[message.address.removeprefix(f"/{name}/")] = message.params
                tags |= set(datagram.partition(b",")[2].partition(b"\0")[0].decode())
                rewards += message.address.endswith("/reward")
            power, feedback = (run[kind][0][-1].tolist() for kind in ("power", "feedback"))
    assert tags == {"i", "f", "s"}
    assert (heard["channels"], heard["pairs"]) == ([0, "C3", "C4"], [0, "C3", "C4"])
    assert heard["power/alpha"] == [7.0, 0, *power]
    assert heard["feedback"] == [7.0, 0, *feedback]
    assert [heard[f"feedback/{column}"][0] for column in ("value", "z", "threshold", "reward")] == feedback


def test_an_absent_receiver_harms_nothing(name):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as gone:
        gone.bind(("127.0.0.1", 0))
        port = gone.getsockname()[1]
    source, sender = amplifier(name, names(3)), OscSender(parse_target(f"127.0.0.1:{port}"), name)
    with closing(sender), running(name, [sender], stream=name):
        client = Client(f"{name}-plv")
        send(source, noise(1200, 3))
        assert np.isfinite(client.collect(100)[-1]).all()
    assert not sender.problem


@pytest.mark.parametrize("text", ["9000", "127.0.0.1", "127.0.0.1:x", "127.0.0.1:70000"])
def test_bad_targets(text):
    with pytest.raises(ValueError, match="HOST:PORT"):
        parse_target(text)
