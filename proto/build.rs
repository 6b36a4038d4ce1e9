//! Compiles every `.proto` file under `baton/v1`, without a system protoc.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

const FOLDER: &str = "baton/v1";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={FOLDER}");
    let mut files = Vec::new();
    for entry in fs::read_dir(FOLDER)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "proto") {
            files.push(path);
        }
    }
    files.sort();

    let mut compiler = protox::Compiler::new(["."])?;
    compiler.include_source_info(true).include_imports(true).open_files(files)?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;
    tonic_prost_build::configure()
        .emit_rerun_if_changed(false)
        .boxed(".baton.v1.LinkMessage.body.status")
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
