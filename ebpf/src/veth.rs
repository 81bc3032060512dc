//! Prepares the XDP program for veth ports.
//!
//! It reads the offloaded VLAN tag through a kernel function that only a device-bound program
//! may call. aya can neither resolve such calls nor bind to a device, so this links the program
//! against aya's maps, and each port loads a copy.

use std::{
    collections::HashSet,
    ffi::CString,
    io,
    os::fd::{OwnedFd, RawFd},
};

use aya_obj::{
    Object,
    btf::{Btf, BtfKind},
    generated::{BPF_PSEUDO_KFUNC_CALL, bpf_insn},
};

use crate::syscall;

const CALL: u8 = 0x85;
/// The helper number that `bpf/trestle.c` calls in the kernel function's stead.
const PLACEHOLDER: i32 = 0x7e57;

pub struct VethProgram {
    code: Vec<bpf_insn>,
    license: CString,
}

impl VethProgram {
    pub fn link(object: &[u8], map_fd: impl Fn(&str) -> Option<RawFd>) -> io::Result<Self> {
        let read_tag = Btf::from_sys_fs()
            .and_then(|kernel| {
                kernel.id_by_type_name_kind("bpf_xdp_metadata_rx_vlan_tag", BtfKind::Func)
            })
            .map_err(|_| {
                io::Error::other("this kernel cannot show XDP a veth's VLAN tags; Linux 6.8 can")
            })?;
        let mut object = Object::parse(object).map_err(io::Error::other)?;
        let maps = std::mem::take(&mut object.maps);
        let maps = maps
            .iter()
            .filter_map(|(name, map)| Some((name.as_str(), map_fd(name)?, map)));
        let code_sections: HashSet<usize> = object
            .functions
            .keys()
            .map(|(section, _)| *section)
            .collect();
        object
            .relocate_maps(maps, &code_sections)
            .map_err(io::Error::other)?;
        let function = object
            .programs
            .get("veth_ingress")
            .and_then(|program| object.functions.remove(&program.function_key()))
            .ok_or(io::ErrorKind::NotFound)?;
        let mut code = function.instructions;
        for call in code
            .iter_mut()
            .filter(|step| step.code == CALL && step.imm == PLACEHOLDER)
        {
            call.set_src_reg(BPF_PSEUDO_KFUNC_CALL as u8);
            call.imm = read_tag as i32;
        }
        Ok(Self {
            code,
            license: object.license,
        })
    }

    pub fn load(&self, ifindex: u32) -> io::Result<OwnedFd> {
        syscall::load_device_bound(&self.code, &self.license, ifindex)
    }
}
