//! One bridge of the ring, and the settings that it must never lose.

use std::time::SystemTime;

use serde_json::{Value, json};

use super::disk::SmallDisk;
use crate::support::*;

pub const FDB_SIZE: u32 = 256;

pub struct Switch {
    /// First, so that it is unmounted before the bridge's directory is removed.
    pub disk: SmallDisk,
    pub bridge: Bridge,
    pub name: &'static str,
    priority: u16,
    /// Set in the file.
    ageing_seconds: u32,
    /// Set at run time, on the port `host`.
    pub alias: String,
    /// Made up at the first start.
    address: Value,
}

impl Switch {
    pub fn new(name: &'static str, priority: u16) -> Self {
        let bridge = Bridge::new(name);
        Self {
            disk: SmallDisk::mount(bridge.trestle.state_dir()),
            bridge,
            name,
            priority,
            ageing_seconds: 0,
            alias: String::new(),
            address: Value::Null,
        }
    }

    pub fn start(&mut self, ports: &str) {
        self.write_file(5);
        self.bridge.start(ports);
        self.address = self.show("bridge")["address"].take();
    }

    pub fn write_file(&mut self, ageing_seconds: u32) {
        self.ageing_seconds = ageing_seconds;
        let priority = self.priority;
        self.bridge.configure(&format!(
            r#"
            bridge = {{ priority = {priority}, ageing_time = "{ageing_seconds}s" }}
            dataplane.fdb_size = {FDB_SIZE}
            stp = {{ hello_time = "1s", max_age = "6s", forward_delay = "4s" }}
            port = [{{ name = "host", stp.edge = true }}]
            "#
        ));
    }

    /// Waits out a restart of the control process, if there is one.
    pub fn show(&self, what: &str) -> Value {
        wait_for(&format!("{} shows {what}", self.name), || {
            self.bridge.trestle.show(what).ok()
        })
    }

    pub fn try_to_set_alias(&self, alias: &str) -> Outcome {
        self.bridge.try_cli(&format!("set port.host.alias {alias}"))
    }

    pub fn shown_alias(&self) -> String {
        let ports = self.show("ports");
        let mut ports = ports.as_array().unwrap().iter();
        let host = ports.find(|port| port["name"] == "host").unwrap();
        host["alias"].as_str().unwrap().to_owned()
    }

    /// Waits until the ports to the other switches have these roles, and every port is settled.
    pub fn expect_roles(&self, [first, second]: [&str; 2]) {
        let expected = [first, second, "designated"].map(|role| match role {
            "alternate" => json!([role, "blocking"]),
            _ => json!([role, "forwarding"]),
        });
        wait_for_eq(&format!("the roles of {}", self.name), expected, || {
            let ports = self.show("ports");
            [0, 1, 2].map(|port| json!([ports[port]["role"], ports[port]["state"]]))
        });
    }

    /// When, by its log, a port to another switch began to forward.
    pub fn openings(&self) -> Vec<SystemTime> {
        let log = self.bridge.log();
        let lines = log.lines();
        let openings = lines.filter(|it| it.contains("stp: to-") && it.contains("-> forwarding"));
        let time = |line: &str| humantime::parse_rfc3339(line.split(' ').next().unwrap()).unwrap();
        openings.map(time).collect()
    }

    pub fn expect_settings(&self) {
        let shown = self.show("bridge");
        assert_eq!(
            json!([
                shown["address"],
                shown["priority"],
                shown["ageing_seconds"],
                self.shown_alias()
            ]),
            json!([self.address, self.priority, self.ageing_seconds, self.alias]),
            "{} lost a setting",
            self.name
        );
    }

    /// Waits until each buffer is free or in a ring.
    pub fn expect_every_buffer(&self) {
        wait_for_eq(&format!("the lost buffers of {}", self.name), 0, || {
            let shown = self.show("bridge");
            let count = |gauge| sum_over_workers(&shown, gauge);
            count("buffers")
                - count("buffers_free")
                - count("buffers_filling")
                - count("buffers_sending")
        });
    }
}

/// Adds up a gauge in the answer to `show bridge`.
pub fn sum_over_workers(shown: &Value, gauge: &str) -> i64 {
    let workers = shown["workers"].as_array().unwrap().iter();
    workers.map(|worker| worker[gauge].as_i64().unwrap()).sum()
}
