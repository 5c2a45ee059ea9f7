//! rosbag2's SQLite files, read without writing beside them.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use rusqlite::{Connection, ErrorCode, OpenFlags};
use tempfile::TempDir;

use super::salvage::Pages;
use super::{MAX_MESSAGE, MAX_NAME, MAX_TOPICS, Sink, Topic, message_too_large};

const DAMAGED: &str = "is cut off or damaged; read what is left of it";

pub(super) struct Database {
    connection: Connection,
    /// In place of the connection, where SQLite cannot reach the messages.
    salvaged: Option<Pages>,
    pub topics: Vec<(i64, Topic)>,
    /// Outlives the connection to the copy in it.
    _scratch: Option<TempDir>,
}

impl Database {
    /// Also returns a description of any damage.
    pub fn open(path: &Path) -> Result<(Self, Option<String>), String> {
        let scratch = copy_if_unsettled(path)
            .map_err(|error| format!("cannot be copied into the folder that TMPDIR names: {error}"))?;
        let copy = scratch.as_ref().map(|folder| folder.path().join("bag"));
        let connection = match &copy {
            Some(copy) => Connection::open(copy).and_then(|connection| {
                connection.query_row("PRAGMA journal_mode = DELETE", [], |_| Ok(())).map(|()| connection)
            }),
            // Unless told that the file is immutable, SQLite needs to write a -shm file even to read.
            None => Connection::open_with_flags(
                immutable_uri(path),
                OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI,
            ),
        };
        let not_a_bag = |error| format!("not a readable rosbag2 database: {error}");
        let connection = connection.map_err(not_a_bag)?;
        let mut topics = list_topics(&connection).map_err(not_a_bag)?;
        let path = copy.as_deref().unwrap_or(path);
        let (counts, salvaged) = match count_messages(&connection) {
            Ok(counts) if !Pages::is_cut(path) => (counts, None),
            Err(error) if !is_damage(&error) => return Err(not_a_bag(error)),
            _ => Pages::scan(path).map(|pages| (pages.counts(), Some(pages)))?,
        };
        topics.iter_mut().for_each(|(id, topic)| topic.count = counts.get(id).copied().unwrap_or_default());
        let damage = salvaged.is_some().then(|| DAMAGED.to_owned());
        Ok((Self { connection, salvaged, topics, _scratch: scratch }, damage))
    }

    /// Reads the topics `ids` in order of recording.
    pub fn read(&self, ids: &[i64], sink: &mut Sink) -> Result<Option<String>, String> {
        if let Some(pages) = &self.salvaged {
            return pages.read(ids, sink).map(|()| None);
        }
        match self.query(ids, sink) {
            Ok(None) => Ok(None),
            Ok(Some(length)) => Err(message_too_large(length)),
            Err(error) if is_damage(&error) => Ok(Some("is damaged; read up to the damage".to_owned())),
            Err(error) => Err(error.to_string()),
        }
    }

    /// Stops at a message that is too large, and returns its length.
    fn query(&self, ids: &[i64], sink: &mut Sink) -> rusqlite::Result<Option<u64>> {
        let ids = ids.iter().map(i64::to_string).collect::<Vec<_>>().join(",");
        let mut statement = self.connection.prepare(&format!(
            "SELECT topic_id, octet_length(data), iif(octet_length(data) <= {MAX_MESSAGE}, data, NULL), timestamp
             FROM messages WHERE topic_id IN ({ids}) ORDER BY timestamp, id"
        ))?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            if let length @ Some(_) = row.get::<_, Option<u64>>(1)?.filter(|length| *length > MAX_MESSAGE) {
                return Ok(length);
            }
            let recorded = row.get_ref(3)?.as_i64().unwrap_or_default();
            if sink(row.get(0)?, recorded, row.get_ref(2)?.as_bytes().unwrap_or_default()).is_break() {
                break;
            }
        }
        Ok(None)
    }
}

fn is_damage(error: &rusqlite::Error) -> bool {
    error.sqlite_error_code() == Some(ErrorCode::DatabaseCorrupt)
}

/// A recorder that died leaves its last messages in a log, and applying that takes a writable copy.
fn copy_if_unsettled(path: &Path) -> std::io::Result<Option<TempDir>> {
    let beside = |suffix: &str| {
        let mut name = path.as_os_str().to_owned();
        name.push(suffix);
        PathBuf::from(name)
    };
    let has_content =
        |suffix: &&str| fs::metadata(beside(suffix)).is_ok_and(|log| log.is_file() && log.len() > 0);
    let Some(log) = ["-wal", "-journal"].into_iter().find(has_content) else { return Ok(None) };
    let scratch = tempfile::tempdir()?;
    for suffix in ["", log] {
        // Not `fs::copy`, which would make the copy read-only too.
        let mut copy = fs::File::create(scratch.path().join(format!("bag{suffix}")))?;
        std::io::copy(&mut fs::File::open(beside(suffix))?, &mut copy)?;
    }
    Ok(Some(scratch))
}

fn immutable_uri(path: &Path) -> String {
    let bytes = path.as_os_str().as_encoded_bytes();
    let escaped: String = bytes.iter().map(|byte| format!("%{byte:02x}")).collect();
    format!("file:{escaped}?immutable=1")
}

fn list_topics(connection: &Connection) -> rusqlite::Result<Vec<(i64, Topic)>> {
    // With a writable schema, SQLite opens a file that is shorter than its header says.
    connection.execute_batch(
        "PRAGMA writable_schema = ON; PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON",
    )?;
    // A view of the same name could run without end.
    connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
    let short = |column| format!("iif(octet_length({column}) <= {MAX_NAME}, {column}, '(too long)')");
    let columns = ["name", "type", "serialization_format"].map(short).join(", ");
    let mut statement =
        connection.prepare(&format!("SELECT id, {columns} FROM topics LIMIT {MAX_TOPICS} + 1"))?;
    let topic = |row: &rusqlite::Row| {
        Ok((row.get(0)?, Topic { name: row.get(1)?, kind: row.get(2)?, encoding: row.get(3)?, count: 0 }))
    };
    statement.query_map([], topic)?.collect()
}

fn count_messages(connection: &Connection) -> rusqlite::Result<HashMap<i64, u64>> {
    let mut statement = connection
        .prepare(&format!("SELECT topic_id, count(*) FROM messages GROUP BY 1 LIMIT {MAX_TOPICS}"))?;
    statement.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
}
