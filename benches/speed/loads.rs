//! Writes the loads that `floorcheck synth` does not make, and in which a search among the legs would cost the most:
//! many legs behind one host, calls that look alike, and one very large call.

use etherparse::PacketBuilder;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

const SERVER: [u8; 4] = [192, 0, 2, 1];
const BORDER_CONTROLLER: [u8; 4] = [192, 0, 2, 2];
const MILLI: u64 = 1_000;
const SECOND: u64 = 1_000 * MILLI;

const REQUEST: u8 = 0;
const GRANTED: u8 = 1;
const TAKEN: u8 = 2;
const DENY: u8 = 3;
const RELEASE: u8 = 4;
const IDLE: u8 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Load {
    /// Calls of 3 at once, with all clients behind one host.
    BehindOneHost,
    /// The same from a load generator: the calls run in step, and all have the same users and SSRCs.
    InStep,
    /// One call. Its last turn has a second grant that nobody is told of, which is a finding for each member.
    OneCall,
    /// The same behind one host. All members ask for the floor in each turn.
    Storm,
}

struct Member {
    host: [u8; 4],
    /// For floor control at both ends. RTP has the port below.
    port: u16,
    ssrc: u32,
    user: String,
}

/// The time in microseconds, and the frame.
type Packet = (u64, Vec<u8>);

struct Call<'a> {
    packets: &'a mut Vec<Packet>,
    now: u64,
    /// The time between two packets of the server.
    step: u64,
    members: Vec<Member>,
    server_ssrc: u32,
    sequence: u16,
    rtp_sequence: u16,
}

impl Call<'_> {
    fn send(&mut self, member: usize, from_server: bool, is_rtp: bool, payload: &[u8]) {
        let Member { host, port, .. } = self.members[member];
        let port = port - u16::from(is_rtp);
        let (src, dst) = if from_server { (SERVER, host) } else { (host, SERVER) };
        let mut frame = Vec::new();
        PacketBuilder::ipv4(src, dst, 64).udp(port, port).write(&mut frame, payload).unwrap();
        self.now += self.step;
        self.packets.push((self.now, frame));
    }

    fn message(&mut self, member: usize, subtype: u8, fields: &[(u8, &[u8])]) {
        let from_server = !matches!(subtype, REQUEST | RELEASE);
        let ssrc = if from_server { self.server_ssrc } else { self.members[member].ssrc };
        let mut bytes = [&[0x80 | subtype, 204, 0, 0], &ssrc.to_be_bytes()[..], b"MCPT"].concat();
        for (id, value) in fields {
            bytes.extend([*id, value.len() as u8]);
            bytes.extend(*value);
            bytes.resize(bytes.len().next_multiple_of(4), 0);
        }
        bytes[3] = (bytes.len() / 4 - 1) as u8;
        self.send(member, from_server, false, &bytes);
    }

    fn others(&self, talker: usize) -> impl Iterator<Item = usize> + use<> {
        (0..self.members.len()).filter(move |&member| member != talker)
    }

    fn idle(&mut self) {
        self.sequence += 1;
        for member in 0..self.members.len() {
            self.message(member, IDLE, &[(8, &self.sequence.to_be_bytes())]);
        }
        self.now += 2 * SECOND;
    }

    fn ssrc_field(&self, talker: usize) -> Vec<u8> {
        [&self.members[talker].ssrc.to_be_bytes()[..], &[0, 0]].concat()
    }

    fn grant(&mut self, talker: usize) {
        self.message(talker, REQUEST, &[]);
        self.message(talker, GRANTED, &[(1, &[0, 30]), (0, &[1, 0]), (14, &self.ssrc_field(talker))]);
    }

    fn announce(&mut self, talker: usize) {
        self.sequence += 1;
        let user = self.members[talker].user.clone();
        let ssrc = self.ssrc_field(talker);
        for listener in self.others(talker) {
            self.message(listener, TAKEN, &[(4, user.as_bytes()), (8, &self.sequence.to_be_bytes()), (14, &ssrc)]);
        }
    }

    fn talk(&mut self, talkers: &[usize], packets: u32) {
        for _ in 0..packets {
            self.now += 100 * MILLI;
            self.rtp_sequence += 1;
            let timestamp = (self.now * 16 / MILLI) as u32;
            for &talker in talkers {
                let words = [0x8060_0000 | u32::from(self.rtp_sequence), timestamp, self.members[talker].ssrc];
                let rtp = [words.map(u32::to_be_bytes).as_flattened(), &[0x55; 33]].concat();
                self.send(talker, false, true, &rtp);
                for listener in self.others(talker) {
                    self.send(listener, true, true, &rtp);
                }
            }
        }
    }

    fn run(&mut self, load: Load) {
        self.idle();
        for talker in 0..3 {
            self.grant(talker);
            self.announce(talker);
            self.talk(&[talker], 2);
            if load == Load::Storm {
                for listener in self.others(talker) {
                    self.message(listener, REQUEST, &[]);
                    self.message(listener, DENY, &[(2, &[0, 1])]);
                }
            }
            self.talk(&[talker], 2);
            if talker == 2 && matches!(load, Load::OneCall | Load::Storm) {
                self.talk(&[talker], 4);
                self.grant(0);
                self.talk(&[talker, 0], 10);
                self.message(0, RELEASE, &[]);
            }
            self.message(talker, RELEASE, &[]);
            self.idle();
        }
        self.idle();
        self.idle();
    }
}

/// Writes a pcap file with so many legs, of which there may be 30,000.
pub fn write(load: Load, legs: u32, path: &Path) {
    let size = if matches!(load, Load::OneCall | Load::Storm) { legs } else { 3 };
    let calls = legs / size;
    let mut packets = Vec::new();
    for call in 0..calls {
        let member = |place: u32| {
            let serial = call * size + place;
            let name = if load == Load::InStep { place } else { serial };
            Member {
                host: if load == Load::OneCall { (0xc612_0001 + serial).to_be_bytes() } else { BORDER_CONTROLLER },
                port: 5_101 + 2 * serial as u16,
                ssrc: 0x1000_0000 + name,
                user: format!("sip:user{name}@mcptt.example"),
            }
        };
        let start = u64::from(call) * if load == Load::InStep { 100 } else { 5 * SECOND / u64::from(calls) };
        Call {
            packets: &mut packets,
            now: start,
            step: (50 * MILLI / u64::from(size)).min(200),
            members: (0..size).map(member).collect(),
            server_ssrc: if load == Load::InStep { 7 } else { 7 + call },
            sequence: 0,
            rtp_sequence: 0,
        }
        .run(load);
    }
    packets.sort_by_key(|packet| packet.0);

    let mut out = BufWriter::new(File::create(path).unwrap());
    // The link type is raw IP.
    out.write_all([0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 101].map(u32::to_le_bytes).as_flattened()).unwrap();
    for (time, frame) in packets {
        let len = frame.len() as u32;
        let header = [1_790_000_000 + (time / SECOND) as u32, (time % SECOND) as u32, len, len];
        out.write_all(header.map(u32::to_le_bytes).as_flattened()).unwrap();
        out.write_all(&frame).unwrap();
    }
    out.flush().unwrap();
}
