//! The drivers whose source has been read. Lines are those of Linux 6.12.122, under `drivers/net/`.
//!
//! `docs/drivers.md` shows this table, and a test holds the two together.

use super::{Behaviour, Behaviour::*, Driver, Fact, PrivateFlag, Senders::*};

const fn fact(behaviour: Behaviour, file: &'static str, line: u32) -> Fact {
    Fact {
        behaviour,
        file,
        line,
    }
}

const fn stopped_by(name: &'static str, wanted: bool) -> Behaviour {
    FirmwareLldp(PrivateFlag { name, wanted })
}

#[rustfmt::skip]
pub(super) static DRIVERS: &[Driver] = &[
    Driver { name: "bnxt_en", facts: &[
        fact(NativeXdp, "ethernet/broadcom/bnxt/bnxt.c", 16277),
        fact(RefusesXdp("unless its channels are combined"), "ethernet/broadcom/bnxt/bnxt_xdp.c", 419),
        fact(TakesRedirects(AnyCpu), "ethernet/broadcom/bnxt/bnxt_xdp.c", 347),
        fact(TruncatesPieces, "ethernet/broadcom/bnxt/bnxt_xdp.c", 368),
        fact(Shortest(52), "ethernet/broadcom/bnxt/bnxt.h", 773),
    ]},
    Driver { name: "ena", facts: &[
        fact(NativeXdp, "ethernet/amazon/ena/ena_netdev.c", 4042),
        fact(RefusesXdp("above an MTU of about 3,500, or with more than half of its channels in use"), "ethernet/amazon/ena/ena_xdp.h", 74),
        fact(TakesRedirects(AnyCpu), "ethernet/amazon/ena/ena_xdp.c", 138),
    ]},
    Driver { name: "i40e", facts: &[
        fact(NativeXdp, "ethernet/intel/i40e/i40e_main.c", 13838),
        fact(ZeroCopy { step: 128 }, "ethernet/intel/i40e/i40e_main.c", 3674),
        fact(ZeroCopyInPieces, "ethernet/intel/i40e/i40e_main.c", 13842),
        fact(TakesRedirects(CpusWithQueue), "ethernet/intel/i40e/i40e_txrx.c", 4018),
        fact(Shortest(17), "ethernet/intel/i40e/i40e_txrx.c", 3985),
        fact(PrunesSource, "ethernet/intel/i40e/i40e_main.c", 13997),
        fact(stopped_by("disable-fw-lldp", true), "ethernet/intel/i40e/i40e_ethtool.c", 457),
    ]},
    Driver { name: "ice", facts: &[
        fact(NativeXdp, "ethernet/intel/ice/ice_main.c", 3597),
        fact(ZeroCopy { step: 128 }, "ethernet/intel/ice/ice_base.c", 407),
        fact(ZeroCopyInPieces, "ethernet/intel/ice/ice_main.c", 3600),
        fact(SharesZeroCopyRing, "ethernet/intel/ice/ice_xsk.c", 646),
        fact(TakesRedirects(AnyCpu), "ethernet/intel/ice/ice_txrx.c", 631),
        fact(Shortest(17), "ethernet/intel/ice/ice_txrx.c", 2460),
        fact(PrunesSource, "ethernet/intel/ice/ice_lib.c", 946),
        fact(stopped_by("fw-lldp-agent", false), "ethernet/intel/ice/ice_ethtool.c", 338),
    ]},
    // Its zero-copy is newer than 6.12. The line shows the register's unit.
    Driver { name: "igb", facts: &[
        fact(NativeXdp, "ethernet/intel/igb/igb_main.c", 3341),
        fact(RefusesXdp("at an MTU whose frames do not fit one receive buffer"), "ethernet/intel/igb/igb_main.c", 2872),
        fact(ZeroCopy { step: 1024 }, "ethernet/intel/igb/igb_main.c", 4728),
        fact(TakesRedirects(AnyCpu), "ethernet/intel/igb/igb_main.c", 2939),
        fact(Shortest(17), "ethernet/intel/igb/igb_main.c", 6551),
    ]},
    Driver { name: "igc", facts: &[
        fact(NativeXdp, "ethernet/intel/igc/igc_main.c", 7074),
        fact(RefusesXdp("above MTU 1500"), "ethernet/intel/igc/igc_xdp.c", 17),
        fact(ZeroCopy { step: 1024 }, "ethernet/intel/igc/igc_base.h", 99),
        fact(TakesRedirects(AnyCpu), "ethernet/intel/igc/igc_main.c", 2464),
        fact(Shortest(17), "ethernet/intel/igc/igc_main.c", 1714),
    ]},
    Driver { name: "ixgbe", facts: &[
        fact(NativeXdp, "ethernet/intel/ixgbe/ixgbe_main.c", 11074),
        fact(RefusesXdp("with SR-IOV or DCB, or at an MTU whose frames do not fit one receive buffer"), "ethernet/intel/ixgbe/ixgbe_main.c", 10277),
        fact(ZeroCopy { step: 1024 }, "ethernet/intel/ixgbe/ixgbe_main.c", 3754),
        fact(TakesRedirects(AnyCpu), "ethernet/intel/ixgbe/ixgbe_main.c", 10393),
        fact(Shortest(17), "ethernet/intel/ixgbe/ixgbe_main.c", 8908),
    ]},
    Driver { name: "mlx5_core", facts: &[
        fact(NativeXdp, "ethernet/mellanox/mlx5/core/en_main.c", 4257),
        fact(ZeroCopy { step: 1 }, "ethernet/mellanox/mlx5/core/en/params.c", 321),
        fact(EmptyLinearPart, "ethernet/mellanox/mlx5/core/en_rx.c", 2041),
        fact(TakesRedirects(CpusWithQueue), "ethernet/mellanox/mlx5/core/en/xdp.c", 867),
        fact(Shortest(18), "ethernet/mellanox/mlx5/core/en/xdp.c", 563),
    ]},
    Driver { name: "qede", facts: &[
        fact(AlwaysStripsTags, "ethernet/qlogic/qede/qede_main.c", 906),
        fact(CrashesOnRedirect, "ethernet/qlogic/qede/qede_fp.c", 357),
    ]},
    Driver { name: "sfc", facts: &[
        fact(NativeXdp, "ethernet/sfc/efx.c", 1048),
        fact(RefusesXdp("at an MTU whose frames do not fit one page"), "ethernet/sfc/efx.c", 639),
        fact(TakesRedirects(AnyCpu), "ethernet/sfc/efx_channels.c", 146),
    ]},
    Driver { name: "tun", facts: &[
        fact(TakesRedirects(AnyCpu), "tun.c", 1313),
    ]},
    Driver { name: "veth", facts: &[
        fact(TakesRedirects(AnyCpu), "veth.c", 496),
    ]},
    // Its zero-copy is newer than 6.12, which has the receiving half.
    Driver { name: "virtio_net", facts: &[
        fact(NativeXdp, "virtio_net.c", 6588),
        fact(RefusesXdp("if the host's offloads cannot be turned off"), "virtio_net.c", 5796),
        fact(ZeroCopy { step: 1 }, "virtio_net.c", 1384),
        fact(TakesRedirects(UnlessOutOfQueues), "virtio_net.c", 1495),
    ]},
];
