//! Plain CDR as ROS 2 writes it: four bytes of encapsulation, then each value aligned to its own size.

use super::MAX_NAME;

const ENCAPSULATION: usize = 4;

pub(super) type Parsed<T> = Result<T, String>;

pub(super) struct Reader<'a> {
    body: &'a [u8],
    position: usize,
    big_endian: bool,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Parsed<Self> {
        match bytes.split_at_checked(ENCAPSULATION) {
            Some((&[0, order @ (0 | 1), ..], body)) => Ok(Self { body, position: 0, big_endian: order == 0 }),
            _ => Err("it is not in plain CDR".to_owned()),
        }
    }

    fn take(&mut self, length: usize, alignment: usize) -> Parsed<&'a [u8]> {
        let start = self.position.next_multiple_of(alignment);
        let bytes =
            self.body.get(start..start.saturating_add(length)).ok_or("it is shorter than its type")?;
        self.position = start + length;
        Ok(bytes)
    }

    fn little_endian<const N: usize>(&mut self) -> Parsed<[u8; N]> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.take(N, N)?);
        if self.big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    pub fn u8(&mut self) -> Parsed<u8> {
        self.little_endian().map(u8::from_le_bytes)
    }

    pub fn u32(&mut self) -> Parsed<u32> {
        self.little_endian().map(u32::from_le_bytes)
    }

    pub fn i32(&mut self) -> Parsed<i32> {
        self.little_endian().map(i32::from_le_bytes)
    }

    pub fn f32(&mut self) -> Parsed<f32> {
        self.little_endian().map(f32::from_le_bytes)
    }

    pub fn f64s<const N: usize>(&mut self) -> Parsed<[f64; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = f64::from_le_bytes(self.little_endian()?);
        }
        Ok(values)
    }

    pub fn string(&mut self) -> Parsed<String> {
        let length = self.u32()? as usize;
        if length > MAX_NAME {
            return Err(format!("a frame name claims {length} bytes, past the limit of {MAX_NAME}"));
        }
        let bytes = self.take(length, 1)?;
        Ok(String::from_utf8_lossy(bytes.strip_suffix(&[0]).unwrap_or(bytes)).into_owned())
    }

    /// A sequence of bytes, or a string of any length.
    pub fn bytes(&mut self) -> Parsed<&'a [u8]> {
        let length = self.u32()? as usize;
        self.take(length, 1)
    }

    /// Passes over `count` values of four bytes.
    pub fn skip_words(&mut self, count: usize) -> Parsed<()> {
        self.take(4 * count, 4).map(drop)
    }

    /// A sequence whose items take at least `item_size` bytes each.
    pub fn sequence<T>(&mut self, item_size: usize, item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let count = self.u32()? as usize;
        if count > (self.body.len() - self.position) / item_size {
            return Err(format!("it claims {count} entries, more than its {} bytes hold", self.body.len()));
        }
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// More than padding left over means that the sender's type has other fields.
    pub fn finish(self) -> Parsed<()> {
        let rest = &self.body[self.position..];
        if rest.len() < 8 || rest.iter().all(|byte| *byte == 0) {
            return Ok(());
        }
        Err(format!("it is {} bytes longer than its type", rest.len()))
    }
}

/// Writes little-endian.
pub(super) struct Writer(Vec<u8>);

impl Writer {
    pub fn new() -> Self {
        Self(vec![0, 1, 0, 0])
    }

    pub fn value<const N: usize>(&mut self, little_endian: [u8; N]) {
        self.0.resize((self.0.len() - ENCAPSULATION).next_multiple_of(N) + ENCAPSULATION, 0);
        self.0.extend(little_endian);
    }

    pub fn length(&mut self, length: usize) {
        self.value((length as u32).to_le_bytes());
    }

    pub fn f32s(&mut self, values: &[f32]) {
        values.iter().for_each(|value| self.value(value.to_le_bytes()));
    }

    pub fn f64s(&mut self, values: &[f64]) {
        values.iter().for_each(|value| self.value(value.to_le_bytes()));
    }

    pub fn string(&mut self, text: &str) {
        self.length(text.len() + 1);
        self.0.extend(text.bytes().chain([0]));
    }

    pub fn finish(self) -> Vec<u8> {
        self.0
    }
}
