//! Who may shut a port. Frames pass only where every gate is open.
//!
//! Each authority writes its own gate and no other, so none can open what another has shut. The
//! gates of spanning tree and LMP are grants for one cable: they start shut, and the data plane
//! takes them back when the link drops.

use std::sync::atomic::Ordering::SeqCst;

use crate::{
    PortNo, PortSet, PortState, Tables, clock,
    tables::{members, set_member},
};

/// A reason why a port passes no frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Gate {
    Operator,
    Link,
    Mirror,
    Guard,
    Lmp,
    Lease,
    SpanningTree,
}

impl Gate {
    /// An earlier one is often the cause of a later one.
    pub const ALL: &[Self] = &[
        Self::Operator,
        Self::Link,
        Self::Mirror,
        Self::Guard,
        Self::Lmp,
        Self::Lease,
        Self::SpanningTree,
    ];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Operator => "operator",
            Self::Link => "link",
            Self::Mirror => "mirror",
            Self::Guard => "guard",
            Self::Lmp => "lmp",
            Self::Lease => "lease",
            Self::SpanningTree => "stp",
        }
    }
}

/// What the configuration says of the gates, beside [`PortPolicy::guarded`](crate::PortPolicy).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GateRules {
    pub shut_by_operator: PortSet,
    /// These forward only while LMP vouches for them.
    pub enforced_by_lmp: PortSet,
}

impl Tables {
    /// The ports at which `gate` is shut now.
    #[inline(always)]
    pub fn shut_by(&self, gate: Gate) -> PortSet {
        let shared = self.shared();
        let gates = &shared.gates;
        match gate {
            Gate::Operator => members(&gates.operator_shut),
            Gate::Link => PortSet::ALL - members(&shared.link_up),
            Gate::Mirror => PortSet::ALL - members(&shared.bridging),
            Gate::Guard => members(&gates.guard_shut),
            Gate::Lmp => members(&gates.lmp_enforced) - members(&gates.lmp_open),
            Gate::Lease if clock::now() < shared.lease_until.load(SeqCst) => PortSet::EMPTY,
            Gate::Lease => members(&shared.guarded),
            Gate::SpanningTree => members(&shared.bridging) - members(&shared.forwarding),
        }
    }

    /// The ports that are out of service, whatever spanning tree says.
    #[inline]
    pub(crate) fn disabled(&self) -> PortSet {
        let shut = |gate| self.shut_by(gate);
        shut(Gate::Operator)
            | shut(Gate::Link)
            | shut(Gate::Mirror)
            | shut(Gate::Guard)
            | shut(Gate::Lmp)
    }

    /// Puts `rules` in force around `change`: gates shut before it, and open only if it succeeds.
    pub fn change_gate_rules<E>(
        &self,
        rules: GateRules,
        change: impl FnOnce() -> Result<(), E>,
    ) -> Result<(), E> {
        let gates = &self.shared().gates;
        let words = [
            (&gates.operator_shut, rules.shut_by_operator.0),
            (&gates.lmp_enforced, rules.enforced_by_lmp.0),
        ];
        for (word, ports) in words {
            word.fetch_or(ports, SeqCst);
        }
        change()?;
        for (word, ports) in words {
            word.store(ports, SeqCst);
        }
        Ok(())
    }

    /// Shuts the guards' gate at exactly these ports.
    pub fn set_guard_gates(&self, shut: PortSet) {
        let word = &self.shared().gates.guard_shut;
        if members(word) != shut {
            word.store(shut.0, SeqCst);
        }
    }

    /// LMP's word on the cable that `port` had after `link_downs` drops. It may vouch for a port
    /// that it does not enforce yet. Returns whether that is news.
    pub fn set_lmp_gate(&self, port: PortNo, link_downs: u64, open: bool) -> bool {
        let word = &self.shared().gates.lmp_open;
        let open = open && self.is_same_cable(port, link_downs);
        if members(word).contains(port) == open {
            return false;
        }
        set_member(word, port, open);
        if !self.is_same_cable(port, link_downs) {
            set_member(word, port, false);
        }
        true
    }

    /// Spanning tree's word on the cable that `port` had after `link_downs` drops. It has no say
    /// over a port that is not guarded.
    pub fn set_tree_gate(&self, port: PortNo, link_downs: u64, state: PortState) {
        let is_guarded = || members(&self.shared().guarded).contains(port);
        let opens = matches!(state, PortState::Learning | PortState::Forwarding);
        let is_outdated = || opens && !self.is_same_cable(port, link_downs);
        if !is_guarded() || is_outdated() {
            return;
        }
        self.set_port_state(port, state);
        // The supervisor may have changed either meanwhile, and its word must stand.
        if !is_guarded() {
            self.set_port_state(port, PortState::Forwarding);
        } else if is_outdated() {
            self.set_port_state(port, PortState::Blocking);
        }
    }

    /// Call it before [`Self::set_link`]. `None` is for a port that has left.
    pub(crate) fn note_link_downs(&self, port: PortNo, link_downs: Option<u64>) {
        self.shared().gates.link_downs[port.index()].store(link_downs.unwrap_or(u64::MAX), SeqCst);
    }

    /// A port that lost its link may come back plugged in anywhere: it keeps no grant or station.
    pub(crate) fn set_link(&self, port: PortNo, up: bool) {
        let shared = self.shared();
        set_member(&shared.link_up, port, false);
        set_member(&shared.gates.lmp_open, port, false);
        if members(&shared.guarded).contains(port) {
            self.set_port_state(port, PortState::Blocking);
        }
        self.flush(PortSet::only(port));
        set_member(&shared.link_up, port, up);
    }

    fn is_same_cable(&self, port: PortNo, link_downs: u64) -> bool {
        self.shared().gates.link_downs[port.index()].load(SeqCst) == link_downs
    }
}

#[cfg(test)]
mod tests {
    use std::{sync::Arc, time::Duration};

    use super::*;
    use crate::{Datapath, Policy, PortPolicy, forward::Rules, maps::Maps};

    const PORT: PortNo = PortNo::from_index(0);

    fn configure(maps: &mut Maps, guarded: bool, rules: GateRules) {
        let mut policy = Policy::default();
        let settings = PortPolicy {
            guarded,
            ..PortPolicy::default()
        };
        policy.ports.insert(PORT, settings);
        let tables = Arc::clone(&maps.tables);
        let change = || maps.apply(Arc::new(Rules::new(&policy)));
        tables.change_gate_rules(rules, change).unwrap();
    }

    fn bridge(guarded: bool, rules: GateRules) -> Maps {
        let mut maps = Maps::create(1024, 1, Datapath::Auto).unwrap();
        maps.tables.renew_lease(Duration::from_secs(3600));
        configure(&mut maps, guarded, rules);
        maps.tables.set_link(PORT, true);
        maps
    }

    #[track_caller]
    fn expect_shut(tables: &Tables, expected: &[Gate]) {
        let gates = Gate::ALL.iter().copied();
        let shut: Vec<_> = (gates.filter(|gate| tables.shut_by(*gate).contains(PORT))).collect();
        assert_eq!(shut, expected);
        let forwards = tables.port_state(PORT) == PortState::Forwarding;
        assert_eq!(forwards, expected.is_empty());
    }

    #[test]
    fn gates_start_shut_and_each_authority_opens_only_its_own() {
        let mut rules = GateRules {
            shut_by_operator: PortSet::only(PORT),
            enforced_by_lmp: PortSet::only(PORT),
        };
        let mut maps = bridge(true, rules);
        let tables = Arc::clone(&maps.tables);
        expect_shut(&tables, &[Gate::Operator, Gate::Lmp, Gate::SpanningTree]);
        tables.set_tree_gate(PORT, 0, PortState::Forwarding);
        expect_shut(&tables, &[Gate::Operator, Gate::Lmp]);
        tables.set_guard_gates(PortSet::only(PORT));
        tables.set_lmp_gate(PORT, 0, true);
        expect_shut(&tables, &[Gate::Operator, Gate::Guard]);

        // Spanning tree gives the port up, which opens its own gate alone.
        configure(&mut maps, false, rules);
        expect_shut(&tables, &[Gate::Operator, Gate::Guard]);
        rules.shut_by_operator = PortSet::EMPTY;
        configure(&mut maps, false, rules);
        expect_shut(&tables, &[Gate::Guard]);
        tables.set_guard_gates(PortSet::EMPTY);
        tables.set_tree_gate(PORT, 0, PortState::Blocking);
        expect_shut(&tables, &[]);
    }

    #[test]
    fn a_grant_for_the_last_cable_opens_nothing() {
        let rules = GateRules {
            enforced_by_lmp: PortSet::only(PORT),
            ..GateRules::default()
        };
        let tables = bridge(true, rules).tables;
        let grant = |link_downs| {
            tables.set_tree_gate(PORT, link_downs, PortState::Forwarding);
            tables.set_lmp_gate(PORT, link_downs, true);
        };
        grant(0);
        expect_shut(&tables, &[]);
        tables.note_link_downs(PORT, Some(1));
        tables.set_link(PORT, true);
        expect_shut(&tables, &[Gate::Lmp, Gate::SpanningTree]);
        grant(0);
        expect_shut(&tables, &[Gate::Lmp, Gate::SpanningTree]);
        grant(1);
        expect_shut(&tables, &[]);
        tables.renew_lease(Duration::ZERO);
        expect_shut(&tables, &[Gate::Lease]);
    }
}
