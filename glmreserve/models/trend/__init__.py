"""A penalised regression with moving loss ratios, inflation and settlement speed."""
