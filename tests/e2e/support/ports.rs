//! Questions about a bridge's ports and FDB.

use serde_json::Value;

use super::{Bridge, Mac, wait_for_eq, wait_until};

impl Bridge {
    /// A port's row of `trestle show ports`.
    #[track_caller]
    pub fn port_row(&self, name: &str) -> Value {
        let ports = self.show("ports");
        let row = ports
            .as_array()
            .unwrap()
            .iter()
            .find(|port| port["name"] == name);
        row.unwrap().clone()
    }

    /// A counter in a port's row, by a path such as `drops/too_long`.
    #[track_caller]
    pub fn counter(&self, port: &str, path: &str) -> u64 {
        self.port_row(port)
            .pointer(&format!("/{path}"))
            .unwrap()
            .as_u64()
            .unwrap()
    }

    #[track_caller]
    pub fn wait_for_counter(&self, port: &str, path: &str, expected: u64) {
        wait_for_eq(&format!("{path} of {port}"), expected, || {
            self.counter(port, path)
        });
    }

    /// Waits until every port has its link and forwards.
    #[track_caller]
    pub fn wait_until_forwarding(&self) {
        wait_until("every port forwards", || {
            let ports = self.show("ports");
            let forwards = |port: &Value| port["link_up"] == true && port["state"] == "forwarding";
            ports.as_array().unwrap().iter().all(forwards)
        });
    }

    /// The port that the FDB has for an address.
    #[track_caller]
    pub fn fdb_port(&self, address: Mac) -> Option<String> {
        let fdb = self.show("fdb");
        let entry = fdb
            .as_array()
            .unwrap()
            .iter()
            .find(|entry| entry["mac"] == address.to_string())?;
        entry["port"].as_str().map(str::to_owned)
    }
}
