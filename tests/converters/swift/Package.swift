// swift-tools-version:5.7
import PackageDescription

// An app that depends on the exported package, which lies beside it.
let package = Package(
    name: "Night",
    dependencies: [.package(path: "../swift")],
    targets: [
        .executableTarget(
            name: "Night", dependencies: [.product(name: "ApneaEdge", package: "swift")], path: ".",
            sources: ["main.swift"])
    ]
)
