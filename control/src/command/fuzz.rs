//! Requests on the control socket, as far as they go without a bridge, for the fuzzer.

use std::{io::Write, os::unix::net::UnixStream, sync::LazyLock};

use serde_json::json;

use super::{Command, Request, server::MAX_REQUEST_BYTES};
use crate::{
    channel,
    config::{Config, fuzz::put_to_use, lenient::suggestion},
    fuzzing::{Target, step, steps},
    settings::{diff, key, tree},
};

pub(crate) const TARGET: Target = Target { run, seeds };

/// On this port, a message gets the right length in front of it.
const FRAMED: u8 = 0;

static FIRST: LazyLock<Config> = LazyLock::new(|| {
    toml::from_str("port = [{ name = 'p1', vlan = 10 }, { name = 'p2' }]").unwrap()
});

fn run(input: &[u8]) {
    let mut config = FIRST.clone();
    for step in steps(input).filter(|step| step.message.len() <= MAX_REQUEST_BYTES) {
        let (mut client, server) = UnixStream::pair().unwrap();
        if step.port == FRAMED {
            let length = step.message.len() as u32;
            client.write_all(&length.to_be_bytes()).unwrap();
        }
        client.write_all(step.message).unwrap();
        drop(client);
        if let Ok((Request::Command(command), _)) =
            channel::receive_with(&server, MAX_REQUEST_BYTES)
            && let Some(changed) = change(config.clone(), command)
            && changed.validate().is_ok()
        {
            put_to_use(&changed);
            let mut edited = tree(&config);
            for edit in diff(&edited, &tree(&changed)) {
                assert!(edit.apply(&mut edited), "{} does not apply", edit.name());
            }
            config = changed;
        }
    }
}

fn change(mut config: Config, command: Command) -> Option<Config> {
    match command {
        Command::Set(assignments) => return key::assign(&config, &assignments).ok(),
        Command::AddPort(port) => config.ports.push(*port),
        Command::AddStatic(entry) => config.statics.push(entry),
        Command::RemovePort(name) => {
            suggestion(&name, &["p1", "p2"]);
            config.ports.retain(|port| port.name != name);
        }
        _ => return None,
    }
    Some(config)
}

fn seeds() -> Vec<Vec<u8>> {
    let address = "02:00:00:00:00:01";
    let commands = [
        json!({ "Set": [["bridge.ageing_time", "60s"], ["port.p1.vlan", null]] }),
        json!({ "Set": [["port.p2.tagged_vlans", "10,100-199"], ["vlan.10.name", "users"]] }),
        json!({ "Set": [["mirror", "{ to = 'p2', ingress = ['p1'] }"]] }),
        json!({ "Set": [["lmp.channel.1.address", "192.0.2.1"], ["idrp.rdi", "49.01"]] }),
        json!({ "Set": [["snmp.user.noc.auth_password", "correct horse"]] }),
        json!({ "AddPort": { "name": "p3", "tagged_vlans": [10] } }),
        json!({ "AddStatic": { "address": address, "ports": ["p1"] } }),
        json!({ "RemovePort": "p2" }),
        json!({ "Explain": { "port": "p1", "source": address, "destination": address } }),
    ];
    let request = |command| json!({ "Command": command }).to_string();
    let mut seeds = Vec::from(commands.map(|command| step(FRAMED, request(command).as_bytes())));
    seeds.push(seeds.concat());
    seeds
}
