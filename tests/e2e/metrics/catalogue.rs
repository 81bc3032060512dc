//! The metrics that are served, against promtool, the manual, the alerts and the dashboard.

use std::{collections::BTreeSet, fs, process::Command};

use serde_json::Value;
use trestle_dataplane::DropReason;

use super::{Scrape, get};
use crate::support::*;

const MANUAL: &str = include_str!("../../../docs/metrics.md");
const DASHBOARD: &str = include_str!("../../../packaging/grafana/trestle.json");
const ALERTS: &str = include_str!("../../../packaging/prometheus/alerts.yml");
const ALERT_CASES: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/packaging/prometheus/alerts.test.yml"
);
const PROMETHEUS: &str = "127.0.0.1:9090";

/// Turns on everything that has metrics of its own.
const EVERYTHING: &str = r#"
[[port]]
name = "p1"
alias = 'a "quoted" \ alias'
max_addresses = 100
storm_broadcast = 1000

[[port]]
name = "p2"

[snooping]
enabled = true

[lmp]
channel = [{ id = 1, address = "192.0.2.2" }]
te_link = [{ id = 100, ports = ["p2"] }]

[idrp]
rdi = "49.0001"
peer = [{ id = 1, address = "192.0.2.2", rdi = "49.0002" }]
"#;

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    words
        .filter(|word| word.starts_with("trestle_") && *word != "trestle_")
        .collect()
}

#[test]
fn what_is_served_is_clean_and_is_what_the_manual_lists() {
    let (mut bridge, [_h1, _h2]) = Bridge::with_hosts();
    bridge.configure(EVERYTHING);
    bridge.start("");
    let Scrape(page) = Scrape::of(&bridge);

    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, &page).unwrap();
    let lint = Outcome::of(
        Command::new("promtool")
            .args(["check", "metrics"])
            .stdin(file.reopen().unwrap()),
    );
    assert!(lint.success, "{lint:?}");

    let samples = page.lines().filter(|line| !line.starts_with('#'));
    let mut series = BTreeSet::new();
    for sample in samples {
        let (name_and_labels, _) = sample.rsplit_once(' ').unwrap();
        assert!(
            series.insert(name_and_labels),
            "{name_and_labels} is served twice"
        );
    }

    for reason in DropReason::ALL {
        assert!(
            MANUAL.contains(&format!("| `{}` |", reason.name())),
            "docs/metrics.md lacks {reason:?}"
        );
    }
    let (served, listed) = (metric_names(&page), metric_names(MANUAL));
    assert_eq!(
        &served - &listed,
        BTreeSet::new(),
        "add these to docs/metrics.md"
    );
    assert_eq!(
        &listed - &served,
        BTreeSet::new(),
        "docs/metrics.md lists these, but they are not served"
    );
    assert_eq!(
        &metric_names(ALERTS) - &served,
        BTreeSet::new(),
        "alerts use these, but they are not served"
    );
}

#[test]
fn every_alert_has_a_case_and_passes_it() {
    let cases = fs::read_to_string(ALERT_CASES).unwrap();
    for alert in ALERTS
        .lines()
        .filter_map(|line| line.trim().strip_prefix("- alert: "))
    {
        assert!(
            cases.contains(&format!("alertname: {alert}\n")),
            "{alert} has no case"
        );
        assert!(
            MANUAL.contains(&format!("`{alert}`")),
            "{alert} is not in docs/metrics.md"
        );
    }
    let outcome = Outcome::of(Command::new("promtool").args(["test", "rules", ALERT_CASES]));
    assert!(outcome.success, "{outcome:?}");
}

/// The panels' queries, and those that fill the variables, as Grafana would send them.
fn dashboard_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = panels
        .filter(|panel| panel["type"] != "row")
        .flat_map(|panel| panel["targets"].as_array().unwrap());
    let variables = dashboard["templating"]["list"].as_array().unwrap().iter();
    let variables = variables
        .filter(|variable| variable["type"] == "query")
        .map(|variable| {
            let call = variable["query"]
                .as_str()
                .unwrap()
                .strip_prefix("label_values(")
                .unwrap();
            let (series, label) = call.trim_end_matches(')').rsplit_once(", ").unwrap();
            format!("{series} and {{{label}!=''}}")
        });
    targets
        .map(|target| target["expr"].as_str().unwrap().to_owned())
        .chain(variables)
        .map(|query| {
            query
                .replace("$instance", super::DEFAULT_ADDRESS)
                .replace("$port", ".+")
                .replace("$__rate_interval", "1m")
        })
        .collect()
}

#[test]
fn every_dashboard_query_returns_data_from_prometheus() {
    let (mut bridge, [_h1, _h2]) = Bridge::with_hosts();
    bridge.start("p1 p2");
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().display();
    let job = "{ job_name: trestle, scrape_interval: 500ms, static_configs: [{ targets: ['127.0.0.1:9942'] }] }";
    fs::write(
        format!("{path}/prometheus.yml"),
        format!("scrape_configs: [{job}]"),
    )
    .unwrap();
    let _prometheus = bridge.spawn(&format!(
        "prometheus --config.file={path}/prometheus.yml --storage.tsdb.path={path}/data --web.listen-address={PROMETHEUS}"
    ));

    for query in dashboard_queries() {
        let encoded: String = query.bytes().map(|byte| format!("%{byte:02x}")).collect();
        wait_until(&format!("Prometheus has data for {query}"), || {
            let Ok((200, body)) = get(
                &bridge,
                PROMETHEUS,
                &format!("/api/v1/query?query={encoded}"),
            ) else {
                return false;
            };
            let answer: Value = serde_json::from_str(&body).unwrap();
            answer["data"]["result"][0]["value"][1]
                .as_str()
                .is_some_and(|value| value != "NaN")
        });
    }
}
