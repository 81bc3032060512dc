use serde_json::json;

use super::*;
use crate::settings::{
    diff,
    edit::ROWS_SEEN,
    key::assign,
    merge::{merge, without_volatile},
};

fn config(keys: Value) -> Config {
    let config = Config::read(&keys).unwrap();
    config.validate().unwrap();
    config
}

fn rows(count: usize, row: impl Fn(usize) -> Value) -> Value {
    (1..=count).map(row).collect()
}

/// What a start makes of `running`, which was saved over the file `old`, under the file `new`.
fn restarted(old: Value, running: Value, new: Value) -> (Config, Vec<String>) {
    let changes = diff(&tree(&config(old)), &tree(&config(running)));
    let new = config(new);
    merge(&new, &without_volatile(&new, &changes))
}

/// Ten times the rows may take no more trials, and ten times the searching.
fn assert_linear(work: impl Fn(usize)) {
    let [(few_trials, few_seen), (trials, seen)] = [40, 400].map(|count| {
        let before = (TRIALS.get(), ROWS_SEEN.get());
        work(count);
        (TRIALS.get() - before.0, ROWS_SEEN.get() - before.1)
    });
    assert_eq!(trials, few_trials);
    assert!(seen <= 11 * few_seen, "{few_seen} rows seen, then {seen}");
}

#[test]
fn entries_of_a_lost_port_go_in_a_fixed_number_of_trials() {
    assert_linear(|count| {
        let (one, two) = (
            json!([{"name": "a"}]),
            json!([{"name": "a"}, {"name": "b"}]),
        );
        let entry =
            |n: usize| json!({"address": format!("0200{n:08x}"), "ports": (["a", "b"][n % 2])});
        let vlans = rows(count, |n| json!({"id": n, "name": format!("v{n}")}));
        let running = json!({"port": two, "static": rows(count, entry), "vlan": vlans});
        let (merged, warnings) = restarted(json!({"port": two}), running, json!({"port": one}));
        let kept = rows(count / 2, |n| entry(2 * n));
        assert_eq!(
            merged,
            config(json!({"port": one, "static": kept, "vlan": vlans}))
        );
        assert_eq!(warnings.len(), count / 2);
    });
}

#[test]
fn a_row_keeps_those_of_its_changes_that_fit() {
    assert_linear(|count| {
        let (one, two) = (
            json!([{"name": "a"}]),
            json!([{"name": "a"}, {"name": "b"}]),
        );
        let keys = |ports: &Value, to: &str, lifetime: &str| {
            let entry =
                |n| json!({"address": format!("0200{n:08x}"), "ports": to, "lifetime": lifetime});
            json!({"port": ports, "static": rows(count, entry)})
        };
        let (merged, warnings) = restarted(
            keys(&two, "a", "permanent"),
            keys(&two, "b", "other"),
            keys(&one, "a", "permanent"),
        );
        assert_eq!(merged, config(keys(&one, "a", "other")));
        assert_eq!(warnings.len(), count);
    });
}

#[test]
fn targets_of_a_lost_user_go_in_a_fixed_number_of_trials() {
    assert_linear(|count| {
        let user = json!([{"name": "u", "auth_password": "12345678"}]);
        let targets = rows(
            count,
            |n| json!({"address": format!("[::1]:{n}"), "user": "u"}),
        );
        let running = json!({"snmp": {"user": user, "target": targets, "location": "attic"}});
        let (merged, warnings) = restarted(json!({"snmp": {"user": user}}), running, json!({}));
        assert_eq!(merged, config(json!({"snmp": {"location": "attic"}})));
        assert_eq!(warnings.len(), count);
    });
}

#[test]
fn one_command_sets_many_rows_in_linear_time() {
    assert_linear(|count| {
        let file = config(json!({"vlan": rows(count, |n| json!({"id": n}))}));
        let names = (1..=2 * count).map(|n| (format!("vlan.{n}.name"), Some("v".into())));
        let named = assign(&file, &Vec::from_iter(names)).unwrap();
        let expected = rows(2 * count, |n| json!({"id": n, "name": "v"}));
        assert_eq!(named, config(json!({"vlan": expected})));
    });
}

#[test]
fn a_removed_port_comes_back_for_an_entry_that_the_file_has_gained() {
    let (one, two) = (
        json!([{"name": "a"}]),
        json!([{"name": "a"}, {"name": "b"}]),
    );
    let entry = json!([{"address": "020000000001", "ports": "b"}]);
    let (merged, warnings) = restarted(
        json!({"port": two}),
        json!({"port": one, "vlan": [{"id": 5}]}),
        json!({"port": two, "static": entry}),
    );
    assert_eq!(
        merged,
        config(json!({"port": two, "static": entry, "vlan": [{"id": 5}]}))
    );
    assert!(
        matches!(&warnings[..], [one] if one.contains("port.b")),
        "{warnings:?}"
    );
}

#[test]
fn a_saved_placeholder_is_dropped_alone() {
    let file = Config::default();
    let mut running = tree(&file);
    running["snmp"]["write_community"] = "(hidden)".into();
    running["snmp"]["location"] = "attic".into();
    let (merged, warnings) = merge(&file, &diff(&tree(&file), &running));
    assert_eq!(merged, config(json!({"snmp": {"location": "attic"}})));
    assert!(
        matches!(&warnings[..], [one] if one.contains("snmp.write_community")),
        "{warnings:?}"
    );
}
