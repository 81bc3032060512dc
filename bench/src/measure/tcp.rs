//! Bulk TCP between the first two hosts.

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use trestle_bench::PATIENCE;
use trestle_dataplane::lab::wait_until;

use super::RATE;
use crate::results::Reading;
use crate::setup::{Cpus, Setup};
use crate::subject::{Running, require_tool};
use crate::testbed::Testbed;

pub fn bulk_transfer(testbed: &Testbed, setup: &Setup) -> Result<Vec<Reading>> {
    require_tool("iperf3", "iperf3")?;
    let [client, server] = [0, 1].map(|index| &testbed.network.hosts[index].namespace);
    client.ip("address replace 10.0.0.1/24 dev eth0")?;
    server.ip("address replace 10.0.0.2/24 dev eth0")?;
    let listener = server.spawn("iperf3 --server --one-off --forceflush")?;
    let listens = wait_until(PATIENCE, || listener.log().contains("listening"));
    ensure!(listens, "iperf3 did not start: {}", listener.log());

    let Cpus { generator, subject } = setup.cpus;
    let amount = match setup.quick {
        true => "--bytes 20M".to_owned(),
        false => format!("--time {}", setup.trial.as_secs_f64().ceil()),
    };
    let mut sender = client.spawn(&format!(
        "iperf3 --client 10.0.0.2 --json --affinity {generator},{subject} {amount}"
    ))?;
    sender.wait(PATIENCE + setup.trial)?;
    let report: Value = serde_json::from_str(&sender.log()).with_context(|| sender.log())?;
    let bits = report["end"]["sum_received"]["bits_per_second"].as_f64();
    let bits = bits.with_context(|| format!("iperf3 failed: {}", report["error"]))?;
    let needs_help = matches!(testbed.running, Running::OpenVswitch(_));
    Ok(vec![Reading::new(RATE, "Gbit/s", bits / 1e9).remark_if(
        needs_help,
        "works only with checksum offload off on the hosts",
    )])
}
