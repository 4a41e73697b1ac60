#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| floorcheck::fuzz::steps(bytes));
