//! Keeps the generated files of the repository current.

use std::path::Path;

/// Fails unless the file at `path`, from the root of the repository, has this content.
/// With `FLOORCHECK_BLESS=1` it writes the file instead.
pub fn assert_current(path: &str, content: impl AsRef<[u8]>) {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
    if std::fs::read(&file).is_ok_and(|found| found == content.as_ref()) {
        return;
    }
    let bless = std::env::var_os("FLOORCHECK_BLESS").is_some_and(|it| it == "1");
    assert!(bless, "{path} is out of date; run FLOORCHECK_BLESS=1 cargo test, and review the change");
    std::fs::create_dir_all(file.parent().unwrap()).unwrap();
    std::fs::write(file, content).unwrap();
}
