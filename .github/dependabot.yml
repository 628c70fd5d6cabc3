version: 2
updates:
  - package-ecosystem: npm
    directories: [/, /test/checks, /bench]
    schedule:
      interval: monthly
    groups:
      development:
        dependency-type: development
    ignore:
      # The source compiles against the types of the oldest Node that it supports.
      - dependency-name: "@types/node"
        update-types: [version-update:semver-major]
  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: monthly
