//! The stand-ins for names, addresses and SSRCs. Two stand-ins are equal exactly if their originals are, and each has
//! those traits of its original that a rule looks at.

use super::host_kind::HostKind;
use crate::calls::{AddressPattern, Role};
use crate::capture::Host;
use crate::wire::is_withheld;
use crate::wire::sdp::NO_HOST;
use foldhash::{HashMap, HashSet};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

const LIMITED_BROADCAST: Host = Host::v4([255; 4]);
/// The words of RFC 3323 that withhold a name.
const WITHHOLDING: [&str; 2] = ["anonymous", "anonymous.invalid"];
/// These stand for no SSRC.
const NO_SSRC: [u32; 2] = [0, u32::MAX];
/// Read as an IPv4 address, an SSRC from here on is a reserved one.
const FIRST_SSRC: u32 = 0xf500_0001;
/// A word has so many stand-ins that differ only in the case of their first four letters.
const SPELLINGS: u8 = 16;

/// What a survey has met.
#[derive(Clone, Default)]
pub struct Originals {
    /// In lower case.
    words: HashSet<Vec<u8>>,
    hosts: HashSet<Host>,
    ssrcs: BTreeSet<u32>,
    /// Some field is padded with other octets than zero. For it to need padding still, each word's stand-in has the
    /// length of that word, modulo four.
    has_bad_padding: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum WordKind {
    /// Of a user, group, alias or session, or any other text in a control message.
    Name,
    Domain,
    /// A Call-ID or a tag.
    Dialog,
}

/// From each stand-in to its original, for the sender to keep.
#[derive(Default, Serialize)]
pub struct StandInMap {
    identities: BTreeMap<String, String>,
    addresses: BTreeMap<IpAddr, IpAddr>,
    ssrcs: BTreeMap<u32, u32>,
    call_ids: BTreeMap<String, String>,
}

#[derive(Default)]
pub struct StandIns {
    originals: Originals,
    words: HashMap<(WordKind, Vec<u8>), String>,
    /// By a word in lower case: its number, and how many spellings of it have had a stand-in.
    numbers: HashMap<(WordKind, Vec<u8>), (u32, u8)>,
    last_word_numbers: HashMap<WordKind, u32>,
    hosts: HashMap<Host, Host>,
    last_host_numbers: HashMap<HostKind, u32>,
    ssrcs: HashMap<u32, u32>,
    sdp_versions: HashMap<u64, u64>,
    map: StandInMap,
}

impl StandIns {
    pub fn unlike(originals: &Originals) -> Self {
        // Off-network, the higher SSRC wins between equal requests, so the stand-ins keep the order.
        let count = originals.ssrcs.len() as u32;
        let mut first = FIRST_SSRC;
        while let Some(taken) = originals.ssrcs.range(first..=first.saturating_add(count)).next_back() {
            first = taken.wrapping_add(1);
        }
        let ssrcs = (0..).zip(&originals.ssrcs).map(|(rank, &ssrc)| (ssrc, first.wrapping_add(rank))).collect();
        Self { originals: originals.clone(), ssrcs, ..Self::default() }
    }

    /// All that has been given a stand-in.
    pub fn into_originals(self) -> Originals {
        self.originals
    }

    pub fn into_map(self) -> StandInMap {
        self.map
    }

    pub fn note_bad_padding(&mut self) {
        self.originals.has_bad_padding = true;
    }

    pub fn ssrc(&mut self, ssrc: u32) -> u32 {
        if NO_SSRC.contains(&ssrc) {
            return ssrc;
        }
        self.originals.ssrcs.insert(ssrc);
        let next = FIRST_SSRC.wrapping_sub(self.ssrcs.len() as u32 + 1);
        let stand_in = *self.ssrcs.entry(ssrc).or_insert(next);
        self.map.ssrcs.insert(stand_in, ssrc);
        stand_in
    }

    /// Many senders make the version in SDP from their clock or their session's number.
    pub fn sdp_version(&mut self, version: u64) -> u64 {
        let next = self.sdp_versions.len() as u64 + 1;
        *self.sdp_versions.entry(version).or_insert(next)
    }

    pub fn host(&mut self, host: Host) -> Host {
        if [NO_HOST, LIMITED_BROADCAST].contains(&host) {
            return host;
        }
        if let Some(&stand_in) = self.hosts.get(&host) {
            return stand_in;
        }
        self.originals.hosts.insert(host);
        let kind = HostKind::of(host);
        let number = self.last_host_numbers.entry(kind).or_default();
        let stand_in = loop {
            *number = number.wrapping_add(1).max(1);
            let next = kind.numbered(*number);
            let is_taken_for_broadcast = kind == HostKind::V4 && next.may_be_broadcast();
            if !is_taken_for_broadcast && !self.originals.hosts.contains(&next) {
                break next;
            }
        };
        self.hosts.insert(host, stand_in);
        self.map.addresses.insert(stand_in.ip(), host.ip());
        stand_in
    }

    /// The roles that a config states, under the stand-ins of their addresses.
    pub fn roles(&mut self, stated: &[(AddressPattern, Role)]) -> Vec<(AddressPattern, Role)> {
        stated.iter().map(|&(it, role)| (AddressPattern { host: self.host(it.host), ..it }, role)).collect()
    }

    /// For a URI, or for any other text. What has a scheme or a host keeps one.
    pub fn identity(&mut self, identity: &[u8]) -> String {
        let has_scheme =
            |scheme: &&str| identity.get(..scheme.len()).is_some_and(|it| it.eq_ignore_ascii_case(scheme.as_bytes()));
        let (scheme, rest) = identity.split_at(["sip:", "sips:"].into_iter().find(has_scheme).map_or(0, str::len));
        let scheme = String::from_utf8_lossy(scheme);
        let stand_in = match memchr::memrchr(b'@', rest) {
            Some(at) => {
                let name = self.word(WordKind::Name, &rest[..at]);
                format!("{scheme}{name}@{}", self.word(WordKind::Domain, &rest[at + 1..]))
            }
            None if scheme.is_empty() && rest.contains(&b':') => format!("sip:{}", self.word(WordKind::Name, rest)),
            None => format!("{scheme}{}", self.word(WordKind::Name, rest)),
        };
        if !identity.is_empty() {
            self.map.identities.entry(stand_in.clone()).or_insert_with(|| String::from_utf8_lossy(identity).into());
        }
        stand_in
    }

    pub fn call_id(&mut self, call_id: &str) -> String {
        let stand_in = self.word(WordKind::Dialog, call_id.as_bytes());
        self.map.call_ids.entry(stand_in.clone()).or_insert_with(|| call_id.to_owned());
        stand_in
    }

    /// Words that differ only in case get stand-ins that differ only in case.
    pub fn word(&mut self, kind: WordKind, word: &[u8]) -> String {
        if word.is_empty() || WITHHOLDING.iter().any(|it| word.eq_ignore_ascii_case(it.as_bytes())) {
            return String::from_utf8_lossy(word).into();
        }
        let key = (kind, word.to_vec());
        if let Some(stand_in) = self.words.get(&key) {
            return stand_in.clone();
        }
        let lower_case = (kind, word.to_ascii_lowercase());
        self.originals.words.insert(lower_case.1.clone());
        let known = self.numbers.get(&lower_case).copied().filter(|&(_, spellings)| spellings < SPELLINGS);
        let (number, spelling) = known.unwrap_or_else(|| (self.next_number(kind, word), 0));
        self.numbers.insert(lower_case, (number, spelling + 1));
        let letters = self.numbered_word(kind, word, number).into_bytes().into_iter().enumerate();
        let is_capital = |index: usize| index < 4 && spelling >> index & 1 != 0;
        let stand_in: String = letters
            .map(|(index, it)| char::from(if is_capital(index) { it.to_ascii_uppercase() } else { it }))
            .collect();
        self.words.insert(key, stand_in.clone());
        stand_in
    }

    fn next_number(&mut self, kind: WordKind, word: &[u8]) -> u32 {
        let mut number = self.last_word_numbers.get(&kind).map_or(1, |last| last + 1);
        while self.originals.words.contains(self.numbered_word(kind, word, number).as_bytes()) {
            number += 1;
        }
        self.last_word_numbers.insert(kind, number);
        number
    }

    fn numbered_word(&self, kind: WordKind, word: &[u8], number: u32) -> String {
        let (usual_start, end) = match kind {
            WordKind::Name => ("anon", ""),
            WordKind::Domain => ("anon", ".example"),
            WordKind::Dialog => ("anon-dialog", ""),
        };
        let start = if is_withheld(word) { WITHHOLDING[0] } else { usual_start };
        let shortest = format!("{start}{number}{end}");
        let zeros = if self.originals.has_bad_padding { word.len().wrapping_sub(shortest.len()) % 4 } else { 0 };
        format!("{start}{}{number}{end}", "0".repeat(zeros))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The stand-ins that a second run gives, after a survey of the same values.
    fn after_survey<T>(run: impl Fn(&mut StandIns) -> T) -> T {
        let mut survey = StandIns::default();
        run(&mut survey);
        run(&mut StandIns::unlike(&survey.into_originals()))
    }

    #[test]
    fn identities_keep_their_form_and_their_likeness() {
        let pairs = [
            ("sip:ann@fire.example", "sip:anon1@anon1.example"),
            ("sips:bo@fire.example", "sips:anon2@anon1.example"),
            ("sip:Ann@fire.example", "sip:Anon1@anon1.example"),
            ("ann", "anon1"),
            ("tel:+15550100", "sip:anon3"),
            ("sip:anonymous@anonymous.invalid", "sip:anonymous@anonymous.invalid"),
            ("sip:anonymous-ann@10.0.0.1;gr=7", "sip:anonymous4@anon2.example"),
            ("", ""),
        ];
        let given = after_survey(|stand_ins| pairs.map(|(original, _)| stand_ins.identity(original.as_bytes())));
        assert_eq!(given, pairs.map(|(_, stand_in)| stand_in));
    }

    #[test]
    fn no_stand_in_is_an_original_that_comes_later() {
        assert_eq!(after_survey(|it| [&b"ann"[..], b"ANON1"].map(|name| it.identity(name))), ["anon2", "anon3"]);
        let hosts = [[10, 0, 0, 1], [198, 19, 0, 1], [10, 0, 0, 255], [224, 0, 1, 1]].map(Host::v4);
        let given = after_survey(|it| hosts.map(|host| it.host(host).ip().to_string()));
        assert_eq!(given, ["198.19.0.2", "198.19.0.3", "198.19.0.255", "239.192.0.1"]);
        let given = after_survey(|it| [FIRST_SSRC + 1, 7, 0].map(|ssrc| it.ssrc(ssrc)));
        assert_eq!(given, [FIRST_SSRC + 3, FIRST_SSRC + 2, 0]);
    }
}
