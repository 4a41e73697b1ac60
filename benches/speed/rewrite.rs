//! Turns a pcap file from `floorcheck synth` into a capture of a kind that it does not write.

use aes::Aes128;
use aes_gcm::Aes128Gcm;
use aes_gcm::aead::{AeadInOut, KeyInit};
use ctr::cipher::{KeyIvInit, StreamCipher};
use etherparse::{NetSlice, PacketBuilder, SlicedPacket, TransportSlice};
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

const MASTER_KEY: [u8; 16] = [0x11; 16];
const MASTER_SALT: [u8; 12] = [0x22; 12];
const MKI: [u8; 4] = [0x2a, 0, 0, 1];
const ETHERNET_LEN: usize = 14;
const FLOOR_IDLE: [u8; 2] = [0x85, 204];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rewrite {
    /// pcapng, with each packet in GTP-U with a PDU session container, as on the N3 interface of a 5G core.
    GtpU,
    /// Floor control under SRTCP with AES-GCM. It takes IPv4.
    Srtcp,
    /// Without the repeats of Floor Idle, which are half of the messages and the cheapest. It takes IPv4.
    NoRepeats,
    /// pcapng, with an interface for each direction that is written in turn every 100 ms, as dumpcap does.
    TwoInterfaces,
}

/// The config that opens `Rewrite::Srtcp`.
pub fn config() -> String {
    let [key, salt, mki] = [&MASTER_KEY[..], &MASTER_SALT, &MKI].map(hex::encode);
    format!("[[keys]]\nmaster_key = '{key}'\nmaster_salt = '{salt}'\nmki = '{mki}'\n")
}

pub fn rewrite(from: &Path, to: &Path, how: Rewrite) {
    let mut input = BufReader::new(File::open(from).unwrap());
    let mut out = BufWriter::new(File::create(to).unwrap());
    let mut file_header = [0; 24];
    let mut head = [0; 16];
    let mut frame = Vec::new();
    input.read_exact(&mut file_header).unwrap();
    if matches!(how, Rewrite::Srtcp | Rewrite::NoRepeats) {
        out.write_all(&file_header).unwrap();
    } else {
        block(&mut out, 0x0a0d_0d0a, &[0x1a2b_3c4d, 1, !0, !0], &[]);
        for _ in 0..1 + u8::from(how == Rewrite::TwoInterfaces) {
            block(&mut out, 1, &[1, 0], &[]);
        }
    }
    let mut sealer = Sealer::new();
    let mut second_interface = Vec::new();
    let mut turn = 0;
    let mut latest_sent = HashMap::new();
    while input.read_exact(&mut head).is_ok() {
        let [seconds, micros, len] = [0, 1, 2].map(|index| u32::from_le_bytes(head.as_chunks().0[index]));
        let time = u64::from(seconds) * 1_000_000 + u64::from(micros);
        frame.resize(len as usize, 0);
        input.read_exact(&mut frame).unwrap();
        match how {
            Rewrite::GtpU => packet_block(&mut out, 0, time, &in_gtp_u(&frame[ETHERNET_LEN..])),
            Rewrite::Srtcp => {
                let sealed = sealer.seal(&frame);
                let frame = sealed.as_ref().unwrap_or(&frame);
                let len = (frame.len() as u32).to_le_bytes();
                for part in [&head[..8], &len, &len, frame].iter() {
                    out.write_all(part).unwrap();
                }
            }
            Rewrite::NoRepeats => {
                // Addresses and ports, and the first two octets of RTCP.
                let flow = frame[ETHERNET_LEN + 12..][..12].to_vec();
                let start = [42, 43].map(|at| frame[at]);
                if latest_sent.insert(flow, start) != Some(FLOOR_IDLE) || start != FLOOR_IDLE {
                    for part in [&head[..], &frame].iter() {
                        out.write_all(part).unwrap();
                    }
                }
            }
            Rewrite::TwoInterfaces => {
                if std::mem::replace(&mut turn, time / 100_000) != turn {
                    out.write_all(&std::mem::take(&mut second_interface)).unwrap();
                }
                let addresses = &frame[ETHERNET_LEN + 12..];
                match addresses[..4] < addresses[4..8] {
                    true => packet_block(&mut out, 0, time, &frame),
                    false => packet_block(&mut second_interface, 1, time, &frame),
                }
            }
        }
    }
    out.write_all(&second_interface).and_then(|()| out.flush()).unwrap();
}

fn block(out: &mut impl Write, kind: u32, head: &[u32], data: &[u8]) {
    let padding = &[0; 3][..data.len().next_multiple_of(4) - data.len()];
    let len = (12 + 4 * head.len() + data.len() + padding.len()) as u32;
    for word in [kind, len].iter().chain(head) {
        out.write_all(&word.to_le_bytes()).unwrap();
    }
    for part in [data, padding, &len.to_le_bytes()].iter() {
        out.write_all(part).unwrap();
    }
}

fn packet_block(out: &mut impl Write, interface: u32, micros: u64, frame: &[u8]) {
    let len = frame.len() as u32;
    block(out, 6, &[interface, (micros >> 32) as u32, micros as u32, len, len], frame);
}

fn in_gtp_u(packet: &[u8]) -> Vec<u8> {
    let [high, low] = (packet.len() as u16 + 8).to_be_bytes();
    let payload = [&[0x34, 0xff, high, low, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0x10, 9, 0], packet].concat();
    let outer = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64).udp(2152, 2152);
    let mut frame = Vec::with_capacity(outer.size(payload.len()));
    outer.write(&mut frame, &payload).unwrap();
    frame
}

/// AEAD_AES_128_GCM of RFC 7714.
struct Sealer {
    cipher: Aes128Gcm,
    salt: [u8; 12],
    index: u32,
}

/// RFC 3711, 4.3.
fn derive<const N: usize>(label: u8) -> [u8; N] {
    let mut iv = [0; 16];
    let mut derived = [0; N];
    iv[..12].copy_from_slice(&MASTER_SALT);
    iv[7] ^= label;
    ctr::Ctr128BE::<Aes128>::new(&MASTER_KEY.into(), &iv.into()).apply_keystream(&mut derived);
    derived
}

impl Sealer {
    fn new() -> Self {
        Self { cipher: Aes128Gcm::new(&derive::<16>(3).into()), salt: derive(5), index: 0 }
    }

    /// `None` unless the frame has RTCP APP.
    fn seal(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        let sliced = SlicedPacket::from_ethernet(frame).ok()?;
        let (NetSlice::Ipv4(ip), TransportSlice::Udp(udp)) = (sliced.net?, sliced.transport?) else { return None };
        let (header @ [_, 204, ..], body) = udp.payload().split_at_checked(8)? else { return None };
        self.index = (self.index + 1) % (1 << 20);
        let word = (self.index | 1 << 31).to_be_bytes();
        let mut body = body.to_vec();
        let plain_nonce = [&[0; 2], &header[4..], &[0; 2], &self.index.to_be_bytes()].concat();
        let nonce: [u8; 12] = std::array::from_fn(|at| plain_nonce[at] ^ self.salt[at]);
        self.cipher.encrypt_in_place(&nonce.into(), &[header, &word].concat(), &mut body).unwrap();
        let ip = etherparse::IpHeaders::Ipv4(ip.header().to_header(), Default::default());
        let builder = PacketBuilder::ethernet2([2; 6], [4; 6]).ip(ip).udp(udp.source_port(), udp.destination_port());
        let mut sealed = Vec::new();
        builder.write(&mut sealed, &[header, &body, &word, &MKI].concat()).unwrap();
        Some(sealed)
    }
}
