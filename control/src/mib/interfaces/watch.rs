//! Notices what changed among the interfaces: keeps the times, and raises linkDown and linkUp.

use std::sync::Arc;

use super::{
    if_entry, if_x_entry,
    source::{PortHistory, Row, Source},
    stack,
};
use crate::mib::{Notification, OperStatus, Value};

pub struct Watch {
    source: Arc<Source>,
    seen: Vec<Row>,
}

impl Watch {
    pub(super) fn new(source: Arc<Source>) -> Self {
        Self {
            seen: source.rows(),
            source,
        }
    }

    pub fn poll(&mut self) -> Vec<Notification> {
        let (rows, now) = (self.source.rows(), self.source.switch.uptime());
        let mut history = self.source.history.lock();
        let if_index = |row: &Row| row.interface.if_index;
        if !rows.iter().map(if_index).eq(self.seen.iter().map(if_index)) {
            history.table_changed = now;
            history
                .ports
                .retain(|&kept, _| rows.iter().any(|row| if_index(row) == kept));
        }
        if stack::layers(&rows) != stack::layers(&self.seen) {
            history.stack_changed = now;
        }
        let mut notifications = Vec::new();
        for row in &rows {
            let Some(port) = &row.port else { continue };
            let before = self
                .seen
                .iter()
                .find(|seen| if_index(seen) == if_index(row));
            let changes = changes(before.map(Link::of), Link::of(row));
            if before.is_none() {
                history.ports.insert(
                    if_index(row),
                    PortHistory {
                        joined: now,
                        status_changed: now,
                    },
                );
            }
            if !changes.is_empty()
                || before
                    .is_some_and(|before| before.interface.oper_status != row.interface.oper_status)
            {
                history
                    .ports
                    .entry(if_index(row))
                    .or_default()
                    .status_changed = now;
            }
            if port.link_traps {
                notifications.extend(changes.into_iter().map(|up| link_trap(row, up)));
            }
        }
        self.seen = rows;
        notifications
    }
}

#[derive(Clone, Copy)]
struct Link {
    up: bool,
    downs: u64,
}

impl Link {
    fn of(row: &Row) -> Self {
        Self {
            up: row.interface.oper_status == OperStatus::Up,
            downs: row.port.as_ref().map_or(0, |port| port.link_downs),
        }
    }
}

/// The states that a link went through, a flap too short to be seen included.
fn changes(before: Option<Link>, now: Link) -> Vec<bool> {
    let before = before.unwrap_or(Link { up: false, ..now });
    match (before.up == now.up, before.downs == now.downs) {
        (true, true) => vec![],
        (true, false) => vec![!now.up, now.up],
        (false, _) => vec![now.up],
    }
}

fn link_trap(row: &Row, up: bool) -> Notification {
    let (interface, if_index) = (&row.interface, row.interface.if_index);
    let status = match (up, interface.oper_status) {
        (true, _) => OperStatus::Up,
        (false, OperStatus::Up) => OperStatus::Down,
        (false, status) => status,
    };
    Notification::standard(if up { 4 } else { 3 })
        .with(if_entry().join([1, if_index]), Value::int(if_index))
        .with(
            if_entry().join([7, if_index]),
            Value::truth(interface.admin_up),
        )
        .with(
            if_entry().join([8, if_index]),
            Value::Integer(status as i32),
        )
        .with(
            if_x_entry().join([1, if_index]),
            Value::text(&interface.name),
        )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flap_between_two_looks_is_reported() {
        let link = |up, downs| Link { up, downs };
        assert_eq!(changes(Some(link(true, 0)), link(true, 1)), [false, true]);
        assert_eq!(changes(Some(link(false, 1)), link(false, 2)), [true, false]);
        assert_eq!(changes(Some(link(true, 0)), link(false, 1)), [false]);
        assert_eq!(changes(None, link(true, 3)), [true]);
        assert!(changes(None, link(false, 3)).is_empty());
        assert!(changes(Some(link(true, 1)), link(true, 1)).is_empty());
    }
}
