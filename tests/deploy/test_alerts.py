import shutil
import subprocess

import yaml

from tests.support.commands import ROOT
from tests.support.kafka import unavailable

RULES = ROOT / "deploy" / "prometheus" / "alerts.yaml"

# A value a minute for half an hour, in promtool's notation: START+STEPxCOUNT.
HEALTHY = {
    "up{}": "1+0x30",
    "pif_workers_ready{}": "2+0x30",
    "pif_worker_restarts_total{}": "1+0x30",
    "pif_consumer_lag_messages{}": "900000-9000x30",
    'pif_latency_seconds_bucket{le="0.25"}': "0+1000x30",
    'pif_latency_seconds_bucket{le="10.0"}': "0+1000x30",
    'pif_latency_seconds_bucket{le="+Inf"}': "0+1000x30",
    "pif_input_messages_total{}": "0+1000x30",
    "pif_rejected_total{}": "0+1x30",
    'pif_fixes_total{outcome="matched"}': "0+900x30",
    'pif_fixes_total{outcome="off_road"}': "0+100x30",
    'pif_trajectory_ends_total{reason="quiet"}': "0+200x30",
    'pif_trajectory_ends_total{reason="unreachable"}': "0+5x30",
    "pif_misplaced_keys_total{}": "0+0x30",
    "pif_workers_stuck{}": "0+0x30",
    "pif_lost_messages_total{}": "7+0x30",
    "pif_lost_states_total{}": "0+0x30",
    "pif_oversized_messages_total{}": "0+0x30",
    "pif_repairs_total{}": "0+0x30",
    'pif_map_info{worker="0",map="a"}': "1+0x30",
    'pif_map_info{worker="1",map="b"}': "_x20 1+0x10",
    "pif_missing_partitions{}": "0+0x30",
    'pif_link_visits_total{outcome="used"}': "0+1000x30",
    'pif_link_visits_total{outcome="not_on_map"}': "0+1x30",
    "pif_late_traversals_total{}": "0+0x24 3+0x5",
    "pif_unreadable_steps_total{}": "2+0x30",
}
COUNTS_OF_OLD_LOSSES = ("pif_lost_messages_total{}", "pif_lost_states_total{}", "pif_repairs_total{}")
FAILED_SCRAPE = dict.fromkeys(COUNTS_OF_OLD_LOSSES, "7+0x14 stale 7+0x14")
FAULTS = {
    "PifDown": {"up{}": "0+0x30"},
    "PifNoWorkerReady": {"pif_workers_ready{}": "0+0x30"},
    "PifWorkersRestarting": {"pif_worker_restarts_total{}": "0+1x30"},
    "PifFallingBehind": {"pif_consumer_lag_messages{}": "0+5000x30"},
    "PifSlow": {'pif_latency_seconds_bucket{le="0.25"}': "0+900x30"},
    "PifNoInput": {"pif_input_messages_total{}": "5+0x30", "pif_rejected_total{}": "0+0x30"},
    "PifRejecting": {"pif_rejected_total{}": "0+50x30"},
    "PifOffTheMap": {'pif_fixes_total{outcome="off_road"}': "0+900x30"},
    "PifTrajectoriesBreaking": {'pif_trajectory_ends_total{reason="unreachable"}': "0+100x30"},
    "PifMisplacedKeys": {"pif_misplaced_keys_total{}": "0+1x30"},
    "PifStuck": {"pif_workers_stuck{}": "1+0x30"},
    "PifLostMessages": {"pif_lost_messages_total{}": "7+0x20 9+0x9"},
    "PifLostState": {"pif_lost_states_total{}": "_x25 325+0x5"},
    "PifOversizedMessages": {"pif_oversized_messages_total{}": "0+1x30"},
    "PifRepaired": {"pif_repairs_total{}": "0+0x20 1+0x9"},
    "PifMapsDiffer": {'pif_map_info{worker="1",map="b"}': "1+0x30"},
    "PifMissingPartitions": {"pif_missing_partitions{}": "2+0x30"},
    "PifStepsNotOnTheMap": {'pif_link_visits_total{outcome="not_on_map"}': "0+20x30"},
    "PifLateTraversals": {"pif_late_traversals_total{}": "0+5x30"},
    "PifUnreadableSteps": {"pif_unreadable_steps_total{}": "0+1x30"},
}


def scenario(series, firing):
    inputs = [{"series": name.replace("{", '{job="pif",'), "values": values} for name, values in series.items()]
    check = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "30m",
        "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1} for alert in firing],
    }
    return {"interval": "1m", "input_series": inputs, "promql_expr_test": [check]}


def test_each_alert_fires_for_its_own_fault_only(tmp_path):
    if not shutil.which("promtool"):
        unavailable("promtool, from Prometheus, is not installed")
    assert {rule["alert"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]} == set(FAULTS)
    scenarios = [scenario(HEALTHY, []), *(scenario(HEALTHY | fault, [alert]) for alert, fault in FAULTS.items())]
    scenarios.append(scenario(HEALTHY | FAILED_SCRAPE, []))
    (tmp_path / "test.yaml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": scenarios}))
    result = subprocess.run(["promtool", "test", "rules", tmp_path / "test.yaml"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
