mod demo;
mod topology;

fn main() {}
