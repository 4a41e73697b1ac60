//! SRTCP keys appear in nothing that the library gives out.

use super::analyse;
use super::script::Script;
use crate::Options;
use crate::keys::samples::RSK;
use crate::outputs::{Request, message_row};
use crate::rules::MessageOnLeg;
use crate::rules::ReplayView;

const KEY: &str = "5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a";
const SALT: &str = "c3c3c3c3c3c3c3c3c3c3c3c3";

#[track_caller]
fn assert_no_key(text: &str) {
    assert!(["5a5a5a5a", "c3c3c3c3", "90, 90", "195, 195"].iter().all(|part| !text.contains(part)), "{text}");
}

#[test]
fn options_reports_and_rows_have_no_key() {
    let options = Options::from_toml(&format!("[[keys]]\nmaster_key = '{KEY}'\nmaster_salt = '{SALT}'")).unwrap();
    assert!(format!("{options:?}").contains("keys: [Key(..)]"));
    let mut script = Script::default();
    for line in ["A>S request seal=2a000001", "S>A granted duration=0 seal=2a000001"].iter() {
        script.line(line);
    }
    let mut rows = String::new();
    let mut on_message = |on_leg: &MessageOnLeg<'_>, _: ReplayView<'_>| {
        rows += &serde_json::to_string(&message_row(on_leg)).unwrap();
        true
    };
    let request = Request { on_message: Some(&mut on_message), ..Request::default() };
    let report = analyse(&script.capture(), &options, request).report;
    assert!(rows.contains("Duration") && report.findings[0].rule == "invalid-field-value");
    assert_no_key(&format!("{options:?} {report:?} {rows}"));
}

#[test]
fn no_kind_of_key_shows_in_the_options() {
    let config = format!("keys = [{{ csk = '{KEY}', rand = '{SALT}' }}, {{ user_decrypt_key = '''{RSK}''' }}]");
    assert!(format!("{:?}", Options::from_toml(&config).unwrap()).contains("keys: [Key(..), Key(..)]"));
}

#[test]
fn errors_in_the_config_have_no_key() {
    for section in [
        format!("master_key = '{KEY}0'\nmaster_salt = '{SALT}'"),
        format!("master_key = '{KEY}'\nmaster_salt = '{SALT}zz'"),
        format!("master_key = {KEY}\nmaster_salt = '{SALT}'"),
        format!("master_key = '{KEY}\nmaster_salt = '{SALT}'"),
        format!("master_key = 0x{KEY}\nmaster_salt = '{SALT}'"),
        format!("csk = '{KEY}'\ncsk_id = '{KEY}'"),
        format!("csk = '{KEY}'\ngmk = '{KEY}'"),
        format!("gmk = '{KEY}'\nusers = '{KEY}'"),
        format!("rand = '{KEY}'"),
        format!("user_decrypt_key = '04{}'", KEY.repeat(16)),
        format!("kms_file = '{KEY}'"),
        format!("kms_file = 'Cargo.toml'\ntransport_key = '{KEY}'"),
        format!("masterkey = '{KEY}'"),
        format!("{KEY} = '{SALT}'"),
    ] {
        let error = Options::from_toml(&format!("[[keys]]\n{section}")).unwrap_err();
        assert!(error.to_string().starts_with("line "));
        assert_no_key(&format!("{error} {error:?}"));
    }
}
