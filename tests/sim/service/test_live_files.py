import json
import resource

from evswarm.protocol._live.saved import LiveSaved
from evswarm.sim._service.live_files import LiveFiles
from support.street import Street


def test_it_serves_on_a_full_disk_and_catches_up_afterwards(tmp_path, caplog):
    street = Street()
    street.archive = LiveFiles(tmp_path, "memory")
    street.restart_transformer()
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for limit_bytes in ((tmp_path / "trace.jsonl").stat().st_size + 500, 10):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit_bytes, usual[1]))
        try:
            car = street.plug_in(f"car-{limit_bytes}")
            street.wait(200)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert car.plan.source == "agreed"
        assert LiveSaved.model_validate_json((tmp_path / "live.json").read_text())
    failed = [each.msg["path"] for each in caplog.records if each.msg["event"] == "cannot write"]
    assert set(failed) == {
        str(tmp_path / name) for name in ("live.json", "result.json", "trace.jsonl")
    }
    assert failed.count(str(tmp_path / "live.json")) == 1
    street.plug_in("last")
    street.wait(5)
    street.archive.close()
    assert len(LiveSaved.model_validate_json((tmp_path / "live.json").read_text()).bookings) == 3
    trace = [json.loads(line) for line in (tmp_path / "trace.jsonl").read_text().splitlines()]
    assert trace[-1]["message"]["type"] in ("close", "report")
