//! Parameter files, map files and bags.

pub(crate) mod atomic;
pub(crate) mod bag;
#[cfg(fuzzing)]
pub mod fuzz;
pub(crate) mod grid_file;
pub mod map_file;
pub mod params_file;
pub(crate) mod replay;
mod table;
mod text;
pub(crate) mod trajectory_file;
pub(crate) mod truth;
mod yaml;

use std::fmt::Display;
use std::path::{Path, PathBuf};

pub use replay::replay_bag;

/// A file that cannot be read or written; its text is one line that names the file and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
#[non_exhaustive]
pub struct FileError {
    /// The file.
    pub path: PathBuf,
    /// What is wrong with it.
    pub problem: String,
}

impl FileError {
    pub(crate) fn new(path: &Path, problem: impl Display) -> Self {
        Self { path: path.to_owned(), problem: problem.to_string().replace(char::is_control, " ") }
    }
}

/// Names the file that an error is about.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T, FileError>;
}

impl<T, E: Display> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T, FileError> {
        self.map_err(|problem| FileError::new(path, problem))
    }
}
