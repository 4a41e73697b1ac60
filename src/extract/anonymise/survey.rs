//! A first pass over the whole original, which learns what the stand-ins must differ from.

use super::datagrams;
use super::stand_ins::{Originals, StandIns};
use crate::capture::{Datagram, Host};
use crate::extract::original::Original;
use crate::extract::selection::host_pair;
use crate::outputs::Options;
use crate::pipeline::{PassEvent, Sink};
use crate::rules::ReplayView;
use crate::wants::Wants;
use crate::wire::Visibility;
use foldhash::HashMap;
use std::io;

pub struct Survey {
    pub(super) originals: Originals,
    /// For each pair of hosts with control messages, whether any of those can be read.
    is_readable: HashMap<[Host; 2], bool>,
}

impl Survey {
    pub fn of(original: &dyn Original, options: &Options) -> io::Result<Self> {
        let mut sink = SurveySink::default();
        original.decode(options, &mut sink)?;
        sink.stand_ins.roles(&options.settings.roles);
        Ok(Self { originals: sink.stand_ins.into_originals(), is_readable: sink.is_readable })
    }

    /// Whether the hosts of a datagram have floor control, and no key opens any of it.
    pub(super) fn has_only_unopened_messages(&self, datagram: &Datagram<'_>) -> bool {
        self.is_readable.get(&host_pair(datagram)) == Some(&false)
    }
}

#[derive(Default)]
struct SurveySink {
    stand_ins: StandIns,
    is_readable: HashMap<[Host; 2], bool>,
}

impl Sink for SurveySink {
    fn wants(&self) -> Wants {
        Wants { packets: true, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, _: ReplayView<'_>) {
        match event {
            PassEvent::Packet(datagram, content) => drop(datagrams::build(datagram, content, &mut self.stand_ins)),
            PassEvent::Message(on_leg) => {
                let is_readable = on_leg.message.visibility != Visibility::Encrypted;
                *self.is_readable.entry(host_pair(on_leg.datagram)).or_default() |= is_readable;
            }
            _ => {}
        }
    }
}
