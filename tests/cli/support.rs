//! Running the tool, and bags in every form, written by the `mcap` and `rusqlite` crates.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;
use tempfile::TempDir;

pub const TOOL: &str = env!("CARGO_BIN_EXE_gp_steam");

/// A path in the public data sets. A test that needs one is ignored, and `scripts/test` runs it if they are here.
pub fn data(path: &str) -> PathBuf {
    let default = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    let path = std::env::var_os("GP_STEAM_DATA").map_or(default, PathBuf::from).join(path);
    path.canonicalize().unwrap_or_else(|_| panic!("{} is absent; see docs/datasets.md", path.display()))
}

/// A scratch folder that the tool runs in.
pub struct Desk(TempDir);

pub struct Ran {
    pub code: Option<i32>,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn succeeds(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, words: &[&str]) -> Self {
        assert!(words.iter().all(|word| self.stderr.contains(word)), "{words:?} not in: {}", self.stderr);
        self
    }

    #[track_caller]
    pub fn fails(self, code: i32, words: &[&str]) {
        assert_eq!((self.code, self.stderr.lines().count()), (Some(code), 1), "{}", self.stderr);
        self.says(words);
    }
}

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With a run of the public data linked in as `run/`. The desk's paths have no spaces.
    pub fn with_data(run: &str) -> Self {
        let desk = Self::new();
        std::os::unix::fs::symlink(data(run), desk.path("run")).unwrap();
        desk
    }

    /// With a simulated run under `sim/`.
    pub fn with_run() -> Self {
        let desk = Self::new();
        desk.run("simulate --out sim --duration 20 --seed 3").succeeds();
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The numbers of a TUM or CSV file.
    pub fn rows(&self, name: &str) -> Vec<Vec<f64>> {
        let numbers = |line: &str| line.split([' ', ',']).map(str::parse).collect::<Result<_, _>>().ok();
        self.read(name).lines().filter_map(numbers).collect()
    }

    /// Runs the tool with 1 GB of address space.
    pub fn run(&self, arguments: &str) -> Ran {
        self.run_after("ulimit -v 1000000", &arguments.split_whitespace().collect::<Vec<_>>())
    }

    pub fn run_after(&self, setup: &str, arguments: &[&str]) -> Ran {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("{setup}; exec \"$@\""), "sh", TOOL]).args(arguments).current_dir(&self.0);
        let output = shell.output().unwrap();
        Ran { code: output.status.code(), stderr: String::from_utf8_lossy(&output.stderr).into_owned() }
    }

    /// Solves into `out/`.
    pub fn solve(&self, arguments: &str) -> Ran {
        self.run(&format!("solve --out out {arguments}"))
    }

    pub fn summary(&self) -> Value {
        serde_json::from_str(&self.read("out/summary.json")).unwrap()
    }

    /// A number in the summary, such as `/counts/odometry/used`.
    #[track_caller]
    pub fn figure(&self, pointer: &str) -> f64 {
        self.summary().pointer(pointer).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {pointer}"))
    }

    /// Checks that a bag gives the same trajectory as `RECORDS` do.
    #[track_caller]
    pub fn solves_as_the_plain_bag(&self, arguments: &str) -> Ran {
        static PLAIN: LazyLock<String> = LazyLock::new(|| {
            let desk = Desk::with_run();
            desk.solve("sim/bag").succeeds();
            desk.read("out/states.csv")
        });
        let ran = self.solve(arguments).succeeds();
        assert!(self.read("out/states.csv") == *PLAIN, "{arguments} gives another trajectory");
        ran
    }
}

#[derive(Clone)]
pub struct Record {
    pub topic: String,
    pub kind: String,
    pub time: u64,
    pub data: Vec<u8>,
}

impl From<mcap::Message<'_>> for Record {
    fn from(message: mcap::Message) -> Self {
        Self {
            topic: message.channel.topic.clone(),
            kind: message.channel.schema.as_ref().unwrap().name.clone(),
            time: message.log_time,
            data: message.data.into_owned(),
        }
    }
}

/// The messages of `Desk::with_run`.
pub static RECORDS: LazyLock<Vec<Record>> = LazyLock::new(|| {
    let bytes = fs::read(Desk::with_run().path("sim/bag/bag_0.mcap")).unwrap();
    mcap::MessageStream::new(&bytes).unwrap().map(|message| message.unwrap().into()).collect()
});

pub fn on(topic: &str) -> impl Iterator<Item = Record> {
    RECORDS.iter().filter(move |record| record.topic == topic).cloned()
}

/// Small uncompressed chunks, so that there are many.
pub fn chunked() -> mcap::WriteOptions {
    mcap::WriteOptions::new().compression(None).compression_threads(0).chunk_size(Some(20_000))
}

pub fn write_mcap(path: &Path, options: mcap::WriteOptions, records: &[Record]) {
    let mut writer = options.create(std::io::BufWriter::new(File::create(path).unwrap())).unwrap();
    for Record { topic, kind, time, data } in records {
        let schema = writer.add_schema(kind, "ros2msg", b"").unwrap();
        let channel_id = writer.add_channel(schema, topic, "cdr", &BTreeMap::new()).unwrap();
        let header =
            mcap::records::MessageHeader { channel_id, sequence: 0, log_time: *time, publish_time: *time };
        writer.write_to_known_channel(&header, data).unwrap();
    }
    writer.finish().unwrap();
}

/// With rosbag2's tables. The connection is returned, since closing it settles the write-ahead log.
pub fn write_sqlite(path: &Path, pragmas: &str, records: &[Record]) -> rusqlite::Connection {
    let database = rusqlite::Connection::open(path).unwrap();
    let tables =
        "CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT UNIQUE, type TEXT, serialization_format TEXT);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);
        CREATE INDEX timestamp_idx ON messages (timestamp ASC)";
    database.execute_batch(&format!("{pragmas}; BEGIN; {tables}")).unwrap();
    for Record { topic, kind, time, data } in records {
        database.execute("INSERT OR IGNORE INTO topics VALUES (NULL, ?, ?, 'cdr')", (topic, kind)).unwrap();
        let insert = "INSERT INTO messages VALUES (NULL, (SELECT id FROM topics WHERE name = ?), ?, ?)";
        database.execute(insert, (topic, time, data)).unwrap();
    }
    database.execute_batch("COMMIT").unwrap();
    database
}

/// One text as editors save it.
pub fn encodings(text: &str) -> Vec<Vec<u8>> {
    let crlf = text.replace('\n', "\r\n");
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    vec![
        format!("\u{feff}{text}").into(),
        text.replace('\n', "\r").into(),
        format!("# a comment\n\n{}\n\n", text.replace('\n', " # note\n\n")).into(),
        [b"# Latin-1: \xb0\n", text.as_bytes()].concat(),
        utf16(&format!("\u{feff}{crlf}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        crlf.into(),
    ]
}
