//! What a running bridge offers, one item to a line.

use std::collections::BTreeMap;

use serde_json::Value;

use super::List;
use crate::{
    metrics::Scrape,
    support::{snmp::Manager, *},
};

const JSON_COMMANDS: [&str; 15] = [
    "doctor p1",
    "explain --port p1 --source 02:00:00:00:00:01 --destination ff:ff:ff:ff:ff:ff",
    "show bridge",
    "show changes",
    "show config",
    "show fdb",
    "show idrp",
    "show lmp",
    "show multicast",
    "show neighbors",
    "show ports",
    "show snmp",
    "show stp",
    "show vlans",
    "topology 127.0.0.1",
];
/// The labels whose values are words of ours, which queries and alerts name.
const FIXED_LABELS: [&str; 5] = ["reason", "kind", "type", "protocol", "direction"];

/// Each key of the running configuration with its value: `port[p1].stp.edge = true`.
pub fn keys(bridge: &Bridge) -> List {
    fn add(list: &mut List, key: &str, value: &Value) {
        match value {
            Value::Object(table) => {
                for (name, value) in table {
                    add(list, format!("{key}.{name}").trim_start_matches('.'), value);
                }
            }
            Value::Array(rows) if rows.iter().any(Value::is_object) => {
                for row in rows {
                    let name = ["id", "name", "address"].iter().find_map(|it| row.get(it));
                    let name = name.unwrap().to_string().replace('"', "");
                    add(list, &format!("{key}[{name}]"), row);
                }
            }
            _ => drop(list.insert(format!("{key} = {value}"))),
        }
    }
    let mut list = List::new();
    add(&mut list, "", &bridge.show("config"));
    list
}

/// Each field that a command prints, and again with its type unless it is null:
/// `show ports: [].rx.bytes number`.
pub fn json_fields(bridge: &Bridge) -> List {
    fn add(list: &mut List, path: &str, value: &Value) {
        list.insert(path.trim_end().to_owned());
        let kind = match value {
            Value::Object(table) => {
                let fields = table.iter();
                return fields.for_each(|(name, it)| add(list, &format!("{path}.{name}"), it));
            }
            Value::Array(items) => {
                (items.iter()).for_each(|item| add(list, &format!("{path}[]"), item));
                "array"
            }
            Value::Null => return,
            Value::Bool(_) => "boolean",
            Value::Number(_) => "number",
            Value::String(_) => "string",
        };
        list.insert(format!("{} {kind}", path.trim_end()));
    }
    let mut list = List::new();
    for command in JSON_COMMANDS {
        // Some fail when they find fault with the network, and print all the same.
        let outcome = bridge.try_cli(&format!("{command} --json"));
        let json = serde_json::from_str(&outcome.stdout);
        let json = json.unwrap_or_else(|_| panic!("{command}: {outcome:?}"));
        let words = command.split(' ');
        let name = words.take_while(|word| word.bytes().all(|it| it.is_ascii_lowercase()));
        add(&mut list, &(Vec::from_iter(name).join(" ") + ": "), &json);
    }
    list
}

/// Each metric with its type, and with each of its labels: `trestle_port_drops_total{port}`.
pub fn metrics(bridge: &Bridge) -> List {
    let mut list = List::new();
    for line in Scrape::of(bridge).0.lines() {
        if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
            list.insert(name_and_type.into());
        } else if let Some((name, labels)) = line.split_once('{').filter(|_| !line.starts_with('#'))
        {
            let labels = labels.rsplit_once("\"}").unwrap().0.split("\",");
            for (label, value) in labels.filter_map(|it| it.split_once("=\"")) {
                list.insert(format!("{name}{{{label}}}"));
                if FIXED_LABELS.contains(&label) {
                    list.insert(format!("{name}{{{label}=\"{value}\"}}"));
                }
            }
        }
    }
    list
}

/// The type of each instance in the whole tree, by its OID.
pub fn instances(bridge: &Bridge) -> BTreeMap<String, String> {
    let walk = Manager::new(bridge).try_run("snmpbulkwalk -Cr50 -On -Ox --hexOutputLength=0", "1");
    assert!(walk.success, "{walk:?}");
    let instance = |line: &str| {
        let (oid, value) = line.strip_prefix('.')?.split_once(" = ")?;
        let kind = match value.split_once(':') {
            Some(("Hex-STRING", _)) => "STRING",
            Some((kind, _)) => kind,
            None if value == "\"\"" => "STRING",
            None => return None,
        };
        Some((oid.to_owned(), kind.to_owned()))
    };
    walk.stdout.lines().filter_map(instance).collect()
}

/// Those of `objects`, each `OID NAME TYPE`, that have an instance of that type.
pub fn served(bridge: &Bridge, objects: &List) -> List {
    let instances = instances(bridge);
    let is_served = |line: &&String| {
        let [oid, _, kind] = Vec::from_iter(line.split(' '))[..] else {
            panic!("{line:?} is no object");
        };
        let mut under = instances.range(format!("{oid}.")..format!("{oid}/"));
        under.next().is_some_and(|(_, found)| found == kind)
    };
    objects.iter().filter(is_served).cloned().collect()
}

/// snmpEngineID in hexadecimal, and snmpEngineBoots.
pub fn engine(manager: &Manager) -> (String, i64) {
    let id = manager.octets("1.3.6.1.6.3.10.2.1.1.0");
    (
        id.iter().map(|octet| format!("{octet:02x}")).collect(),
        manager.number("1.3.6.1.6.3.10.2.1.2.0"),
    )
}
