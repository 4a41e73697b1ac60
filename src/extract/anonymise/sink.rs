//! The sink that makes an Ethernet frame of each datagram that the decoder has understood.

use super::datagrams::{self, BuiltDatagram};
use super::messages::Payload;
use super::stand_ins::{StandInMap, StandIns};
use super::survey::Survey;
use crate::calls::{AddressPattern, Role};
use crate::capture::time::{LONGEST_PAUSE, Nanos, Stamp};
use crate::capture::writer::{ETHERNET, udp_frame};
use crate::capture::{Datagram, Host};
use crate::extract::contents::ExtractFrame;
use crate::extract::frame_set::FrameSet;
use crate::extract::selection::Scope;
use crate::outputs::{Options, TempStore};
use crate::pipeline::{PacketContent, PassEvent, Sink};
use crate::rules::ReplayView;
use crate::wants::Wants;
use crate::wire::Visibility;
use foldhash::HashSet;

/// What the sender of an anonymised extract is told.
pub struct Anonymised {
    pub map: StandInMap,
    /// The roles that the config states, under the stand-ins of their addresses.
    pub roles: Vec<(AddressPattern, Role)>,
    /// The frames with a message that no key has opened, once for each such message.
    pub unopened: Vec<u64>,
    /// How many of the original's frames have gone into a new one.
    pub used_frames: u64,
}

/// Gives the frames of all capture points times on one clock, in the order in which they were judged.
#[derive(Default)]
struct CommonClock {
    /// The recorded time less the steady time. `None` until the next frame sets it.
    offset: Option<Nanos>,
    latest: Nanos,
}

impl CommonClock {
    fn time_of(&mut self, stamp: Stamp) -> Nanos {
        // The steady clock leaves out the rest of a longer pause.
        let is_after_long_pause = stamp.at - std::mem::replace(&mut self.latest, stamp.at) >= LONGEST_PAUSE;
        let offset = self.offset.filter(|_| !is_after_long_pause).unwrap_or(stamp.time - stamp.at);
        stamp.at + *self.offset.insert(offset)
    }
}

pub struct Anonymiser<'a> {
    survey: &'a Survey,
    scope: Scope<'a>,
    /// A direction between two hosts is shown even if nothing that passes there is understood.
    shows_directions: bool,
    frames: &'a mut TempStore<ExtractFrame>,
    stand_ins: StandIns,
    clock: CommonClock,
    shown_directions: HashSet<(Host, Host)>,
    /// Shows a new direction. It is dropped if more is made of its original.
    direction_frame: Option<ExtractFrame>,
    unopened: Vec<u64>,
    used: FrameSet,
}

impl<'a> Anonymiser<'a> {
    pub fn new(
        survey: &'a Survey,
        scope: Scope<'a>,
        shows_directions: bool,
        frames: &'a mut TempStore<ExtractFrame>,
    ) -> Self {
        Self {
            survey,
            scope,
            shows_directions,
            frames,
            stand_ins: StandIns::unlike(&survey.originals),
            clock: CommonClock::default(),
            shown_directions: HashSet::default(),
            direction_frame: None,
            unopened: Vec::new(),
            used: FrameSet::default(),
        }
    }

    pub fn finish(mut self, options: &Options) -> Anonymised {
        self.direction_frame.inspect(|frame| self.frames.push(frame));
        let roles = self.stand_ins.roles(&options.settings.roles);
        Anonymised { map: self.stand_ins.into_map(), roles, unopened: self.unopened, used_frames: self.used.len() }
    }

    fn has(&self, stamp: Stamp) -> bool {
        self.scope.has(stamp.frame, Some(stamp.time))
    }

    fn on_packet(&mut self, datagram: &Datagram<'_>, content: PacketContent<'_>) {
        let time = self.clock.time_of(datagram.stamp);
        // Without the messages that have allowed it, speech would look like a fault.
        let lacks_floor_control =
            matches!(content, PacketContent::Rtp(_)) && self.survey.has_only_unopened_messages(datagram);
        if !self.has(datagram.stamp) || lacks_floor_control {
            return;
        }
        let is_direction = matches!(content, PacketContent::Direction);
        if is_direction
            && !(self.shows_directions && self.shown_directions.insert((datagram.src.host, datagram.dst.host)))
        {
            return;
        }
        let built = datagrams::build(datagram, content, &mut self.stand_ins);
        let Some(frame) = built.and_then(|built| ethernet_frame(built, datagram, time)) else { return };
        if let Some(earlier) = self.direction_frame.take().filter(|earlier| earlier.original != frame.original) {
            self.frames.push(&earlier);
        }
        if is_direction {
            self.direction_frame = Some(frame);
        } else {
            self.used.extend(datagram.fragments.iter().copied().chain(frame.original));
            self.frames.push(&frame);
        }
    }
}

/// `None` if no IP packet can hold the datagram.
fn ethernet_frame(built: BuiltDatagram, original: &Datagram<'_>, time: Nanos) -> Option<ExtractFrame> {
    let Payload { mut octets, missing } = built.payload;
    octets.resize(octets.len() + missing, 0);
    let mut data = Vec::new();
    // The identification tells a copy from a repeat.
    udp_frame(&mut data, built.src, built.dst, original.ip_id, &octets).ok()?;
    let wire_len = data.len() as u32;
    data.truncate(data.len() - missing);
    Some(ExtractFrame {
        original: Some(original.stamp.frame),
        time: Some(time),
        point: 0,
        link: ETHERNET,
        data,
        wire_len,
    })
}

impl Sink for Anonymiser<'_> {
    fn wants(&self) -> Wants {
        Wants { packets: true, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, _: ReplayView<'_>) {
        match event {
            PassEvent::Packet(datagram, content) => self.on_packet(datagram, content),
            PassEvent::ClockReset => self.clock.offset = None,
            PassEvent::Message(on_leg) if on_leg.message.visibility == Visibility::Encrypted => {
                let stamp = on_leg.datagram.stamp;
                self.unopened.extend(self.has(stamp).then_some(stamp.frame));
            }
            _ => {}
        }
    }
}
