"""The text, the terminal and the page tell one summary."""

from dataclasses import replace

from evswarm.sim._cli.summary import print_summary
from evswarm.sim._report.summary import summary_page
from evswarm.sim._results.result import summary_of
from support.runs import night


def test_a_summary_without_messages_tells_its_own_sentences_in_every_form(capsys, tmp_path):
    own = {"sentences": ["Two cars came late."], "warnings": ["it rained"], "duration": ""}
    summary = replace(summary_of(night(fleet__count=2)), signalling=None, broker="none", **own)
    print_summary(summary, tmp_path)
    printed = capsys.readouterr().out
    page = summary_page(summary, title="A week", answer="All went well.", setting="", sections=[])
    for told in (str(summary), printed, page.model_dump_json()):
        assert "Two cars came late." in told
        assert "it rained" in told
        assert f"{summary.outcome.peak_hot_spot_c:.1f} °C" in told
        assert "packet" not in told
    assert f"({summary.work}, broker: none)." in printed
