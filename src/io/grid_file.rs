//! The occupancy grid as Nav2's map server reads it: `grid.yaml` and an image.

use std::io::{self, Write};
use std::path::Path;

use super::{FileError, atomic};
use crate::walls::{Grid, Occupancy};

/// Writes `grid.yaml` and `grid.png` into the folder of the file `map`. A map that is itself called `grid.yaml`
/// gets `grid.nav2.yaml`.
pub(crate) fn save_beside(map: &Path, grid: &Grid) -> Result<(), FileError> {
    let name = if map.file_stem().is_some_and(|stem| stem == "grid") { "grid.nav2" } else { "grid" };
    atomic::write(&map.with_file_name(format!("{name}.png")), |out| write_image(out, grid))?;
    let Grid { resolution, corner: [x, y], .. } = grid;
    atomic::write(&map.with_file_name(format!("{name}.yaml")), |out| {
        writeln!(
            out,
            "image: {name}.png\nmode: trinary\nresolution: {resolution:.3}\norigin: [{x:.3}, {y:.3}, 0.0]"
        )?;
        writeln!(out, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196")
    })
}

/// In the map server's usual greys, with the largest y at the top.
pub(crate) fn write_image(out: &mut dyn Write, grid: &Grid) -> io::Result<()> {
    let grey = |cell: &Occupancy| match cell {
        Occupancy::Occupied => 0,
        Occupancy::Unknown => 205,
        Occupancy::Free => 254,
    };
    let pixels: Vec<u8> = grid.cells.chunks(grid.width).rev().flatten().map(grey).collect();
    let mut encoder = png::Encoder::new(out, grid.width as u32, grid.height as u32);
    encoder.set_color(png::ColorType::Grayscale);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&pixels)?;
    Ok(writer.finish()?)
}
