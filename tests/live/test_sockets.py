import stat
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import zmq
import zmq.auth

from benchmarks.fuzz_wire import sample_report
from benchmarks.rig import free_address, until
from doa_stream import InputError
from doa_stream.transport import Access, Publisher, ReportSubscriber, Subscriber, make_keys
from doa_stream.transport import publisher as publishing
from doa_stream.transport import subscriber as subscribing
from doa_stream.transport.addresses import endpoint

KIND, TOPIC = b"snapshot/", b"snapshot/a"


def exchange(publisher, subscriber, payload=b"hello"):
    """Send until it is heard."""
    until(lambda: publisher.send(TOPIC, payload) or [TOPIC, payload] in subscriber.receive(), 30)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("5555", "tcp://127.0.0.1:5555"),
        (":5555", "tcp://127.0.0.1:5555"),
        ("localhost:80", "tcp://127.0.0.1:80"),
        ("tcp://[::1]:80", "tcp://[::1]:80"),
        ("ipc://a/b", "ipc://a/b"),
    ],
)
def test_short_addresses(given, meant):
    assert endpoint(given, binding=False) == meant


@pytest.mark.parametrize(
    "given", ["", "host", "udp://a:1", "a:65536", "tcp://a:1;b:2", "*:5555", "a:0", "ipc://"]
)
def test_bad_addresses(given):
    with pytest.raises(InputError, match=r"address|cannot connect"):
        endpoint(given, binding=False)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.invalid"])
def test_binding_beyond_loopback_needs_keys_or_insecure(host):
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:  # never bound
        with pytest.raises(InputError, match="insecure=True"), Access().serving(socket, f"tcp://{host}:5555"):
            pass
        with Access(insecure=True).serving(socket, f"tcp://{host}:5555"):
            assert socket.mechanism == zmq.NULL


def test_binding_takes_nothing_from_others(tmp_path):
    (tmp_path / "f").write_text("mine")
    with pytest.raises(InputError, match="there is a file"):
        Publisher(f"ipc://{tmp_path}/f")
    assert (tmp_path / "f").read_text() == "mine"
    for address in (free_address(), f"ipc://{tmp_path}/s"):
        with Publisher(address), pytest.raises(InputError, match="in use"):
            Publisher(address)


def test_a_subscriber_outlives_its_publishers():
    address = free_address()
    with Subscriber(address, KIND) as subscriber:
        for number in (1, 2):
            with Publisher(address) as publisher:
                exchange(publisher, subscriber, bytes([number]))
            until(lambda number=number: not subscriber.receive() and subscriber.breaks == number)
        assert subscriber.oversized == 0


def test_an_oversized_message_is_counted_and_the_stream_goes_on(monkeypatch):
    monkeypatch.setattr(subscribing, "MAX_MESSAGE_BYTES", 10_000)
    with Publisher("*") as publisher, Subscriber(publisher.address, KIND) as subscriber:
        for number in (1, 2):
            exchange(publisher, subscriber)
            publisher.send(TOPIC, bytes(10_001))
            exchange(publisher, subscriber, b"after")
            assert subscriber.oversized == number


def test_a_stream_is_chosen_by_its_whole_name():
    with Publisher("*") as publisher, Subscriber(publisher.address, KIND, ["a"]) as subscriber:
        publisher.wait_for_subscriber()
        for name in (b"ab", b"b", b"a"):
            publisher.send(KIND + name, name)
        assert until(subscriber.receive) == [[TOPIC, b"a"]]


def test_many_streams_can_be_chosen():
    names = [str(k) for k in range(300)]
    with Publisher("*") as publisher, Subscriber(publisher.address, KIND, names, lossless=True) as subscriber:
        heard = set()

        def all_heard():
            for name in set(names) - heard:
                publisher.send(KIND + name.encode(), name.encode())
            heard.update(name.decode() for _, name in subscriber.receive())
            return len(heard) == len(names)

        until(all_heard, 30)
    assert heard == set(names)


def test_estimates_are_encoded_only_for_a_subscriber_and_thinned_to_the_newest(monkeypatch):
    report, encoded, encode = sample_report(), [], publishing.encode_report
    monkeypatch.setattr(publishing, "encode_report", lambda r: encoded.append(r) or encode(r))
    with Publisher("*") as publisher:
        publisher.send_report(report)
        with ReportSubscriber(publisher.address, ["roof"]) as viewer:
            publisher.wait_for_subscriber()
            publisher.send_report(replace(report, snapshot=replace(report.snapshot, stream="cellar")))
            assert not encoded
            publisher.send(b"estimate/roof", b"junk")
            until(lambda: not viewer.poll() and viewer.refused)
            for latency in range(100):
                publisher.send_report(replace(report, latency=latency))
            until(lambda: (got := viewer.poll(7)) and got[-1].latency == 99 and len(got) <= 7, 30)


@pytest.mark.parametrize(
    ("size", "number", "least", "most"), [(2**21, 200, 12, 40), (2**12, 9000, 500, 5000)]
)
def test_a_stalled_subscriber_holds_up_nothing_and_little_memory(size, number, least, most):
    with Publisher("*") as publisher, zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        publisher.send(TOPIC, bytes(size))
        stalled.rcvhwm, stalled.linger = 1, 0
        stalled.subscribe(b"")
        stalled.connect(publisher.address)
        publisher.wait_for_subscriber()
        for _ in range(number):
            publisher.send(TOPIC, bytes(size))
        held = 0
        while not (stalled.poll(100) and stalled.recv_multipart()[1] == b"last"):
            held += 1
            if not stalled.poll(20):
                publisher.send(TOPIC, b"last")
    assert least <= held <= most


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_lossless_delivers_everything_to_a_late_subscriber(transport, tmp_path):
    address = free_address() if transport == "tcp" else f"ipc://{tmp_path}/s"
    sent, got = [[TOPIC, b"%5000d" % k] for k in range(4000)], []

    def publish():
        with Publisher(address, lossless=True) as publisher:
            publisher.wait_for_subscriber()
            for message in sent:
                publisher.send(*message)

    with ThreadPoolExecutor() as pool:
        done = pool.submit(publish)
        with Subscriber(address, KIND, lossless=True) as subscriber:
            until(lambda: got.extend(subscriber.receive(50)) or subscriber.ended)
        done.result()
    assert got == sent


@pytest.fixture
def keys(tmp_path):
    """Each name's public and secret file."""
    return {name: make_keys(tmp_path / name / name) for name in ("server", "friend", "stranger")}


def test_only_allowed_keys_get_anything(keys, rig):
    server, friend, stranger = keys.values()
    publisher = rig.enter_context(Publisher("*", Access(server[1], allow=[friend[0].parent])))
    outsiders = []
    for access in (
        Access(stranger[1], server_key=server[0]),
        Access(friend[1], server_key=stranger[0]),
        None,
    ):
        told = []
        outsiders.append(
            (told, rig.enter_context(Subscriber(publisher.address, KIND, (), access, notify=told.append)))
        )
    welcome = rig.enter_context(
        Subscriber(publisher.address, KIND, (), Access(friend[1], server_key=server[0]))
    )
    exchange(publisher, welcome)
    for told, outsider in outsiders:
        heard = until(lambda o=outsider, t=told: publisher.send(TOPIC, b"x") or o.receive() or t)
        assert heard is told and "turns us away" in told[0] and outsider.oversized == 0


def test_key_files_are_private_certificates_that_are_never_overwritten_unasked(keys):
    public, secret = keys["server"]
    pair = zmq.auth.load_certificate(secret)
    assert zmq.curve_public(pair[1]) == pair[0] and zmq.auth.load_certificate(public) == (pair[0], None)
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="force=True"):
        make_keys(public.with_suffix(""))
    secret.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        Access(secret, server_key=public)
    make_keys(public.with_suffix(""), force=True)
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600 and zmq.auth.load_certificate(secret) != pair


def test_wrong_key_options_are_named(keys, tmp_path):
    (public, secret), junk = keys["server"], tmp_path / "junk"
    junk.write_text('public-key = "short"')
    for options, cause in [
        ({"key": secret}, "^key needs allow"),
        ({"allow": [public]}, "^allow needs key"),
        ({"key": public, "allow": [public]}, "is a public key"),
        ({"key": secret, "allow": [tmp_path]}, "no .key file"),
        ({"key": secret, "allow": [junk]}, "not a key file"),
        ({"key": secret, "server_key": tmp_path / "none"}, "no key file"),
    ]:
        with pytest.raises(InputError, match=cause):
            Publisher("*", Access(**options))


def backlog(statuses, most):
    """What one `poll` makes of reports that are all waiting."""
    report = sample_report()
    with Publisher("*") as publisher, ReportSubscriber(publisher.address) as viewer:
        publisher.wait_for_subscriber()
        for seq, status in enumerate(statuses):
            estimate = replace(report.estimate, seq=seq, status=status)
            publisher.send_report(replace(report, estimate=estimate))
        waiting = []
        until(lambda: waiting.extend(viewer.receive()) or len(waiting) == len(statuses), 30)
        viewer.receive = lambda _: waiting
        return [got.estimate.seq for got in viewer.poll(most)]


def test_thinning_a_backlog_hides_no_status():
    statuses = ["poor_fit", "ok"] * 50 + ["ok"] * 300 + ["unresolved"] * 40 + ["no_signal"] * 61 + ["ok"] * 99
    kept = backlog(statuses, 10)
    assert kept == sorted(set(kept)) and len(kept) < 160
    assert {k for k, status in enumerate(statuses) if status in ("poor_fit", "unresolved")} <= set(kept)
    assert [statuses[max(k for k in kept if k <= seq)] for seq in range(600)] == statuses


def test_a_viewer_is_told_of_the_wrong_port_and_of_a_stream_that_ends():
    report, told = sample_report(), []
    with (
        Publisher("*") as publisher,
        ReportSubscriber(publisher.address, ["roof"], notify=told.append) as viewer,
    ):
        publisher.wait_for_subscriber()
        publisher.send_snapshot(report.snapshot)
        until(lambda: not viewer.poll() and viewer.wrong_port and viewer.connected, 30)
        assert "publishes snapshots" in told[0] and not viewer.refused
        publisher.send_report(report)
        for stream in ("cellar", "roof"):
            publisher.send_stopped(stream)
        until(lambda: [viewer.poll()] and viewer.finished, 30)
        assert (viewer.finished, viewer.wrong_port) == ({"roof"}, False)
        publisher.send_report(report)
        assert until(viewer.poll, 30) and not viewer.finished
