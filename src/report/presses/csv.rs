//! Presses as CSV, with the keys of the JSON as columns. A null is an empty cell, and a list has spaces between its items.

use super::row::PressRow;
use crate::report::csv::{cell, io_error};
use std::io::{self, Write};

type Column = (&'static str, fn(&PressRow) -> String);

fn plain(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn text(value: &Option<String>) -> String {
    plain(value.as_deref().map(cell))
}

/// Always with a decimal point, so that a reader who guesses types from the first rows takes none for an integer.
fn decimal(value: Option<f64>) -> String {
    plain(value.map(|value| if value.fract() == 0.0 { format!("{value:.1}") } else { value.to_string() }))
}

const COLUMNS: [Column; 31] = [
    ("path", |row| cell(&row.path)),
    ("frame", |row| row.frame.to_string()),
    ("time", |row| decimal(Some(row.time))),
    ("call", |row| row.call.to_string()),
    ("group", |row| text(&row.group)),
    ("call_type", |row| text(&row.call_type)),
    ("server", |row| text(&row.server)),
    ("user", |row| text(&row.user)),
    ("address", |row| row.address.clone()),
    ("implicit", |row| plain(row.implicit)),
    ("priority", |row| plain(row.priority)),
    ("sends", |row| plain(row.sends)),
    ("outcome", |row| row.outcome.name().to_owned()),
    ("queued", |row| row.queued.to_string()),
    ("cause", |row| plain(row.cause)),
    ("holder", |row| text(&row.holder)),
    ("access_time_ms", |row| decimal(row.access_time_ms)),
    ("setup_time_ms", |row| decimal(row.setup_time_ms)),
    ("queue_wait_ms", |row| decimal(row.queue_wait_ms)),
    ("grant_to_first_rtp_ms", |row| decimal(row.grant_to_first_rtp_ms)),
    ("talk_time_ms", |row| decimal(row.talk_time_ms)),
    ("ended_by", |row| plain(row.ended_by.map(<&str>::from))),
    ("speech_ms", |row| decimal(row.speech_ms)),
    ("loss_percent", |row| decimal(row.loss_percent)),
    ("listeners", |row| plain(row.listeners)),
    ("heard_by", |row| plain(row.heard_by)),
    ("clipped_ms", |row| decimal(row.clipped_ms)),
    ("missed_by", |row| cell(&row.missed_by.join(" "))),
    ("findings", |row| row.findings.join(" ")),
    ("trouble", |row| row.trouble.iter().map(|trouble| trouble.name()).collect::<Vec<_>>().join(" ")),
    ("mouth_to_ear_ms", |row| decimal(row.mouth_to_ear_ms)),
];

pub struct CsvWriter<'a>(csv::Writer<&'a mut dyn Write>);

impl<'a> CsvWriter<'a> {
    /// Writes the header.
    pub fn new(out: &'a mut dyn Write) -> io::Result<Self> {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(COLUMNS.map(|(name, _)| name)).map_err(io_error)?;
        Ok(Self(csv))
    }

    pub fn add(&mut self, row: &PressRow) -> io::Result<()> {
        self.0.write_record(COLUMNS.map(|(_, value)| value(row))).map_err(io_error)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.0.flush()
    }
}
