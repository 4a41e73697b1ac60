//! Captures written octet by octet, so that a test knows every frame and time without the encoder or `synth`.

const SERVER: u8 = 1;
const TALKER: u8 = 11;
const LISTENER: u8 = 12;
const MILLI: u64 = 1_000;
const ACK_BIT: u8 = 0x10;

pub const FILE_HEADER: usize = 24;

/// One call between a server (192.0.2.1), a talker (.11) and a listener (.12).
pub struct Script {
    /// In microseconds.
    now: u64,
    port: u16,
    user: String,
    sequence: u16,
    records: Vec<Vec<u8>>,
}

impl Script {
    pub fn new() -> Self {
        Self::recorded(1_800_000_000, 5000)
    }

    /// The SSRC of a party is 100 times the port, plus the last octet of its address.
    pub fn recorded(seconds: u64, port: u16) -> Self {
        let user = "sip:talker@mcptt.example".into();
        Self { now: seconds * 1_000 * MILLI, port, user, sequence: 0, records: Vec::new() }
    }

    pub fn user(self, user: &str) -> Self {
        Self { user: user.into(), ..self }
    }

    fn datagram(&mut self, from: u8, to: u8, payload: &[u8]) {
        let length = payload.len() as u16 + 28;
        let id = self.records.len() as u16 + 1;
        let stamp = [(self.now / 1_000_000) as u32, (self.now % 1_000_000) as u32, length.into(), length.into()];
        let mut record: Vec<u8> = stamp.into_iter().flat_map(u32::to_le_bytes).collect();
        record.extend([0x4500, length, id, 0, 0x4011, 0].into_iter().flat_map(u16::to_be_bytes));
        record.extend([192, 0, 2, from, 192, 0, 2, to]);
        record.extend([self.port, self.port, length - 20, 0].into_iter().flat_map(u16::to_be_bytes));
        record.extend(payload);
        self.records.push(record);
    }

    fn send(&mut self, from: u8, to: u8, subtype: u8, fields: &[(u8, &[u8])]) {
        let ssrc = u32::from(self.port) * 100 + u32::from(from);
        let mut message = [&[0x80 | subtype, 204, 0, 0], &ssrc.to_be_bytes(), b"MCPT"].map(|word| *word).concat();
        for &(id, value) in fields {
            message.extend([id, value.len() as u8].iter().chain(value));
            message.resize(message.len().next_multiple_of(4), 0);
        }
        message[3] = (message.len() / 4 - 1) as u8;
        self.datagram(from, to, &message);
    }

    fn next_number(&mut self) -> [u8; 2] {
        self.sequence += 1;
        self.sequence.to_be_bytes()
    }

    fn idle(&mut self) {
        let number = self.next_number();
        for to in [TALKER, LISTENER] {
            self.send(SERVER, to, 5, &[(8, &number)]);
        }
    }

    /// Ten frames: Request, Granted, Taken; the listener's Request and its Deny; after 1 s of talk a Release;
    /// 10 ms later two Idles, and 4 s later two more.
    fn play(mut self, access_micros: u64, ack_bit: u8, duration: u8) -> Self {
        self.send(TALKER, SERVER, 0, &[(0, &[1, 0])]);
        self.now += access_micros;
        self.send(SERVER, TALKER, 1 | ack_bit, &[(1, &[0, duration]), (0, &[1, 0])]);
        let number = self.next_number();
        let user = self.user.clone();
        self.send(SERVER, LISTENER, 2, &[(4, user.as_bytes()), (5, &[0, 1]), (8, &number)]);
        self.now += 700 * MILLI;
        self.send(LISTENER, SERVER, 0, &[(0, &[1, 0])]);
        self.send(SERVER, LISTENER, 3, &[(2, &[0, 1])]);
        self.now += 300 * MILLI;
        self.send(TALKER, SERVER, 4, &[]);
        self.now += 10 * MILLI;
        self.idle();
        self.now += 4_000 * MILLI;
        self.idle();
        self.now += 1_000 * MILLI;
        self
    }

    /// A correct turn for each access time, in microseconds.
    pub fn turns(self, access_micros: impl IntoIterator<Item = u64>) -> Self {
        access_micros.into_iter().fold(self, |script, micros| script.play(micros, 0, 30))
    }

    pub fn turn(self) -> Self {
        self.turns([20 * MILLI])
    }

    /// The talker does not acknowledge the turn's second frame: an error.
    pub fn missing_ack(self) -> Self {
        self.play(20 * MILLI, ACK_BIT, 30)
    }

    /// The turn's second frame has Duration 0: a warning.
    pub fn zero_duration(self) -> Self {
        self.play(20 * MILLI, 0, 0)
    }

    /// A Floor Request of the talker.
    pub fn request_with(mut self, fields: &[(u8, &[u8])]) -> Self {
        self.send(TALKER, SERVER, 0, fields);
        self
    }

    pub fn wait(self, millis: u64) -> Self {
        Self { now: self.now + millis * MILLI, ..self }
    }

    /// A frame that is not floor control.
    pub fn noise(mut self) -> Self {
        self.datagram(98, 99, b"nothing of interest");
        self
    }

    /// Each with its record header.
    pub fn records(&self) -> &[Vec<u8>] {
        &self.records
    }

    pub fn pcap(&self) -> Vec<u8> {
        pcap(&self.records)
    }
}

/// Little-endian, in microseconds, of raw IP.
pub fn pcap(records: &[Vec<u8>]) -> Vec<u8> {
    let header = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 101].into_iter().flat_map(u32::to_le_bytes);
    header.chain(records.concat()).collect()
}

/// 20 frames without a finding.
pub fn clean() -> Vec<u8> {
    Script::new().turn().turn().pcap()
}

/// 40 frames: `invalid-field-value` (a warning) at frame 12 and `missing-ack` (an error) at frame 22.
pub fn faulty() -> Script {
    Script::new().turn().zero_duration().missing_ack().turn()
}

/// No floor control.
pub fn empty() -> Vec<u8> {
    Script::new().noise().pcap()
}
