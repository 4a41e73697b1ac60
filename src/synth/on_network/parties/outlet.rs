//! What a server or relay does to the speech that it forwards on one link.

use crate::capture::time::{MILLI, Nanos};
use crate::synth::speech::Speech;
use crate::synth::world::World;
use std::collections::BTreeMap;

/// One talker's packets that wait to go out, and until when.
struct Held {
    packets: Vec<Speech>,
    until: Nanos,
}

#[derive(Default)]
pub struct DownlinkMedia {
    /// The SSRC that takes the place of the talkers'.
    ssrc: Option<u32>,
    /// Where its own numbers and timestamps begin, if it has its own, and the latest number of each SSRC.
    origin: Option<u32>,
    numbers: BTreeMap<u32, u16>,
    key: Option<u64>,
    /// How long the start of a burst is held back.
    buffer: Nanos,
    /// How long a packet waits for the next, to go out with it.
    pairing: Nanos,
    held: BTreeMap<usize, Held>,
    is_stopped: bool,
    has_forwarded: bool,
}

impl DownlinkMedia {
    /// `ssrc` is the forwarder's, if it may put that in; `may_hold` says that it may hold packets back.
    pub fn new(world: &mut World, ssrc: Option<u32>, may_hold: bool) -> Self {
        let habits = &world.habits;
        let rng = &mut world.side_rng;
        let ssrc = ssrc.filter(|_| habits.rewrites_rtp);
        let pairs = habits.repacketises && may_hold;
        Self {
            ssrc,
            origin: (ssrc.is_some() || pairs || habits.renumbers_rtp).then(|| rng.u32(..)),
            key: habits.reencrypts.then(|| rng.u64(..)),
            buffer: if habits.buffers && may_hold { rng.i64(200 * MILLI..=800 * MILLI) } else { 0 },
            pairing: if pairs { world.plan.packet_time * 3 / 2 } else { 0 },
            ..Self::default()
        }
    }

    /// Each packet goes out as it comes.
    pub fn is_prompt(&self) -> bool {
        self.buffer == 0 && self.pairing == 0 && !self.is_stopped
    }

    pub fn has_forwarded(&self) -> bool {
        self.has_forwarded
    }

    pub fn on_flow_control(&mut self, resumes: bool) {
        self.is_stopped = !resumes;
        self.held.retain(|_, _| resumes);
    }

    /// Takes a packet in. Says how long until `take_due` has something.
    pub fn hold(&mut self, speech: Speech, now: Nanos) -> Option<Nanos> {
        if self.is_stopped {
            return None;
        }
        let held = self.held.entry(speech.talker.index).or_insert(Held { packets: Vec::new(), until: now });
        held.packets.push(speech);
        let wait = match self.buffer - speech.age() {
            left if left > 0 => left,
            _ if held.packets.len() == 1 => self.pairing,
            _ => 0,
        };
        held.until = now + wait;
        Some(wait)
    }

    /// The packets that have waited long enough, as they go out.
    pub fn take_due(&mut self, now: Nanos) -> Vec<Speech> {
        let mut due: Vec<Speech> = Vec::new();
        for held in self.held.values_mut().filter(|held| held.until <= now) {
            let mut packets = held.packets.drain(..).peekable();
            while let Some(first) = packets.next() {
                let pair = packets.peek().filter(|_| self.pairing > 0).and_then(|&next| first.joined(next));
                packets.next_if(|_| pair.is_some());
                due.push(pair.unwrap_or(first));
            }
        }
        due.into_iter().map(|speech| self.rewritten(speech)).collect()
    }

    pub fn rewritten(&mut self, mut speech: Speech) -> Speech {
        self.has_forwarded = true;
        (speech.ssrc, speech.key) = (self.ssrc.unwrap_or(speech.ssrc), self.key.or(speech.key));
        if let Some(origin) = self.origin {
            let number = self.numbers.entry(speech.ssrc).or_insert(origin as u16);
            *number = number.wrapping_add(1);
            (speech.sequence, speech.clock_origin) = (*number, origin);
        }
        speech
    }
}
