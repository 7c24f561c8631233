<?xml version="1.0" encoding="UTF-8"?>
<!-- Only for resolving the jars with which the tests validate FIX messages. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>fairfill</groupId>
  <artifactId>quickfixj</artifactId>
  <version>0</version>
  <packaging>pom</packaging>

  <dependencies>
    <!-- The core jar has the dictionaries of every version too. -->
    <dependency>
      <groupId>org.quickfixj</groupId>
      <artifactId>quickfixj-core</artifactId>
      <version>2.3.2</version>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.8.1</version>
      </plugin>
    </plugins>
  </build>
</project>
