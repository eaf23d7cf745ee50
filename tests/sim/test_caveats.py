import pickle

import evswarm
from evswarm.sim._caveats import about


def test_a_warning_keeps_its_topic_in_a_worker_and_is_plain_text_in_a_file(tmp_path):
    keys = {"fleet.count": 3, "fleet.power_kw": 7.4, "transformer.limit_kw": 10}
    result = evswarm.run(keys, broker="memory", out=tmp_path)
    sent = pickle.loads(pickle.dumps(result))
    assert about(sent.warnings, "load limit") == ["the load is above transformer.limit_kw for 15 h"]
    assert evswarm.load_result(tmp_path) == result
